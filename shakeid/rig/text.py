"""Reads a rig file's YAML, and remembers which line each key stands on."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from daq.errors import InputError
from estimator.errors import Place


@dataclass(frozen=True)
class RigText:
    path: Path
    text: str
    data: Any
    lines: dict[Place, int]  # a path of keys and 0-based list indices: its 1-based line

    def line_of(self, place: Place) -> int | None:
        """The line of `place`, or of the nearest thing around it."""
        return next((self.lines[place[:end]] for end in range(len(place), 0, -1) if place[:end] in self.lines), None)

    def error(self, place: Place, message: str) -> InputError:
        """An error that names the file, the line and the keys. List items count from 1, as storeys do."""
        line = self.line_of(place)
        keys = " > ".join(str(key + 1) if isinstance(key, int) else key for key in place)
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {f'{keys}: ' if keys else ''}{message}")


def _lines(node: yaml.Node | None, place: Place, lines: dict[Place, int]) -> None:
    if isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            lines[(*place, key.value)] = key.start_mark.line + 1
            _lines(value, (*place, key.value), lines)
    elif isinstance(node, yaml.SequenceNode):
        for index, value in enumerate(node.value):
            lines[(*place, index)] = value.start_mark.line + 1
            _lines(value, (*place, index), lines)


def read_rig_text(path: Path) -> RigText:
    try:
        text = path.read_text(encoding="utf-8-sig")
        lines: dict[Place, int] = {}
        _lines(yaml.compose(text, yaml.SafeLoader), (), lines)
        return RigText(path, text, yaml.safe_load(text), lines)
    except (OSError, UnicodeError, yaml.YAMLError) as error:
        raise InputError(f"{path}: {error}") from None
