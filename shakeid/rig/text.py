"""Reads a rig file's YAML, and remembers which line each key stands on.

Values follow YAML 1.2, not PyYAML's 1.1: 6e-4 is a number, 010 is ten, and no, on and 1:30 are text.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

import yaml

from daq.errors import InputError
from estimator.errors import Place
from replay.decoding import decode

MAX_BYTES = 1 << 20
MAX_DEPTH = 32
MAX_VALUES = 100_000  # with every alias written out

_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[-+]?\.(inf|Inf|INF|nan|NaN|NAN)")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_QUOTED_OR_TAB = re.compile(r"""("[^"\n]*"|'[^'\n]*')|\t""")
_INVISIBLE = {0xA0: " ", 0x202F: " ", 0x3000: " "} | dict.fromkeys((0xFEFF, 0x200B, 0x200E, 0x200F, 0x2060, 0x1A))
_CURES = (
    ("mapping values are not allowed", "Check the indentation here, and put quotes around text that holds ': '."),
    ("expected ',' or", "Close the bracket, or put quotes around text that holds , : [ ] { or }."),
    ("could not find expected ':'", "Write 'key: value', with a space after the colon."),
    ("cannot start any token|alphabetic or numeric", "Put quotes around text that starts with that character."),
    ("escape", "Inside double quotes \\ starts an escape. Use single quotes, or / in paths."),
    ("end of stream", "Close the quote or bracket."),
    ("", "Check the indentation and the quotes here and on the line above."),
)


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
        return _error(self.path, self.line_of(place), place, message)


def _error(path: Path, line: int | None, place: Place, message: str) -> InputError:
    keys = " > ".join(str(key + 1) if isinstance(key, int) else key for key in place)
    return InputError(f"{path}{f', line {line}' if line else ''}: {f'{keys}: ' if keys else ''}{message}")


class _Mistake(Exception):
    def __init__(self, line: int, message: str, place: Place = ()) -> None:
        self.line, self.message, self.place = line, message, place


def read_rig_text(path: Path) -> RigText:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: it cannot be read ({error.strerror}). Check the name and the permissions.") from None
    text = decode(raw).rstrip("\0")
    if len(raw) > MAX_BYTES or "\0" in text or text.startswith("{\\rtf"):
        raise InputError(
            f"{path}: a rig file is plain text of up to {MAX_BYTES >> 20} MiB, and this is not. "
            "Give the rig file first, and the record after it."
        )
    try:
        builder = _Builder(_regular(text))
        return RigText(path, text, builder.document(), builder.lines)
    except _Mistake as mistake:
        raise _error(path, mistake.line, mistake.place, mistake.message) from None


def rig_text_of(keys: Mapping[str, Any]) -> RigText:
    """A dictionary, as if it were a file in the working folder. Messages give its keys, since it has no lines."""
    path = Path("rig")

    def plain(value: Any, place: Place) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value
        if len(place) > MAX_DEPTH:
            raise _error(path, None, place[:2], f"it is nested more than {MAX_DEPTH} deep. Does it hold itself?")
        if isinstance(value, Mapping):
            return {str(key): plain(item, (*place, str(key))) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item, (*place, index)) for index, item in enumerate(value)]
        if not isinstance(value, str | int | float | PurePath | None):
            raise _error(
                path, None, place, f"should be a number, text, a list or a dictionary, not {type(value).__name__}."
            )
        return str(value) if isinstance(value, str | PurePath) else value

    data = plain(keys, ())
    return RigText(path, yaml.safe_dump(data, sort_keys=False, allow_unicode=True, default_flow_style=None), data, {})


def _regular(text: str) -> str:
    """Without the tabs and odd spaces that editors and web pages put in, and YAML forbids."""
    lines = text.translate(_INVISIBLE).split("\n")
    leads = [line[0] if line.strip()[:1] not in ("", "#") else "" for line in lines]
    if ("\t" in leads and " " in leads) or any(re.match(r" +\t\s*[^\s#]", line) for line in lines):
        number = next(at for at, line in enumerate(lines, 1) if re.match(r" *\t\s*[^\s#]", line))
        raise _Mistake(number, "this line is indented with a tab, and others with spaces. Use spaces only.")
    indented = (re.sub(r"^\t+", lambda tabs: "  " * len(tabs[0]), line) for line in lines)
    return "\n".join(_QUOTED_OR_TAB.sub(lambda found: found[1] or " ", line) for line in indented)


class _Builder:
    """Builds plain data from the parser's events, so that the limits hold before anything is expanded."""

    def __init__(self, text: str) -> None:
        self.lines: dict[Place, int] = {}
        self._text = text
        self._events = self._parse()
        self._anchors: dict[str, tuple[Any, int]] = {}  # each value, and how many values it holds
        self._count = 0

    def _parse(self) -> Iterator[Any]:
        try:
            yield from yaml.parse(self._text, yaml.SafeLoader)
        except yaml.reader.ReaderError as error:
            line = self._text.count("\n", 0, error.position) + 1
            raise _Mistake(line, f"it holds the control character U+{error.character:04X}. Remove it.") from None
        except yaml.MarkedYAMLError as error:
            problem = error.problem or ""
            unclosed = re.search("expected ',' or|could not find|end of stream", problem)
            mark = (error.context_mark if unclosed else None) or error.problem_mark
            cure = next(cure for pattern, cure in _CURES if re.search(pattern, problem))
            raise _Mistake(mark.line + 1 if mark else 1, f"this is not valid YAML ({problem}). {cure}") from None

    def document(self) -> Any:
        data = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                if (value := self._value(event, ())) is not None and data is not None:
                    raise _Mistake(_line(event), "a second document starts here. Remove the '---' above it.")
                data = data if value is None else value
        return data

    def _value(self, event: Any, place: Place) -> Any:
        before = self._count
        self._count += 1
        if len(place) > MAX_DEPTH:
            raise _Mistake(_line(event), f"it is nested more than {MAX_DEPTH} deep. Check the brackets.")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                cure = f"Mark a complete value with '&{event.anchor}' above, or put quotes around the text."
                raise _Mistake(_line(event), f"'*{event.anchor}' refers to nothing. {cure}", place)
            value, size = self._anchors[event.anchor]
            self._count += size
        elif event.tag and not re.fullmatch(r"!|tag:yaml.org,2002:(str|int|float|bool|null|map|seq)", event.tag):
            raise _Mistake(_line(event), f"the tag '{event.tag}' is not read. Write a plain value.", place)
        elif isinstance(event, yaml.ScalarEvent):
            is_text = (event.tag or "").endswith("str") if event.tag or not event.style else True
            value = event.value if is_text else _plain(event.value)
        else:
            value = (self._mapping if isinstance(event, yaml.MappingStartEvent) else self._sequence)(event, place)
        if self._count > MAX_VALUES:
            raise _Mistake(_line(event), f"it holds more than {MAX_VALUES:,} values, aliases included. Use fewer.")
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _sequence(self, start: Any, place: Place) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            self.lines[(*place, len(items))] = _line(event)
            items.append(self._value(event, (*place, len(items))))
        if start.flow_style and event.end_mark and all(isinstance(item, int | float) for item in items):
            written = self._text[start.start_mark.index : event.end_mark.index]
            if re.search(r"\d, +[-\d]", written) and "." not in written and (pair := re.search(r"\d+,\d+", written)):
                raise _Mistake(_line(start), _comma(pair[0]), place)
        return items

    def _mapping(self, start: Any, place: Place) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise _Mistake(_line(event), "a key should be a plain name. Check the brackets.", place)
            key = _unquoted(event.value)
            if key in own:
                first = self.lines[(*place, key)]
                raise _Mistake(_line(event), f"'{key}' is given twice; see also line {first}. Keep one.", place)
            self.lines[(*place, key)] = _line(event)
            value = self._value(next(self._events), (*place, key))
            if value is None and start.flow_style:
                self._check_bare_key(event, place)
            if key != "<<":
                own[key] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise _Mistake(_line(event), "'<<' merges mappings only. Give it one, such as '*name'.", place)
                merged = source | merged
        return merged | own

    def _check_bare_key(self, key: Any, place: Place) -> None:
        """Inside braces, 'mass: 1,87' and 'mass:2' are valid YAML that means something else."""
        before = re.search(r"\d+,$", self._text[max(key.start_mark.index - 30, 0) : key.start_mark.index])
        if before and key.value[:1].isdigit():
            raise _Mistake(_line(key), _comma(before[0] + key.value), place)
        if ":" in key.value:
            raise _Mistake(_line(key), f"'{key.value}' needs a space after its colon.", place)


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _comma(written: str) -> str:
    return f"'{written}' is read as two items. Write a decimal point, no thousands separator, and ', ' between items."


def _unquoted(text: str) -> str:
    """Word processors curl the quotes, and YAML then takes them for letters."""
    return text[1:-1] if len(text) > 1 and text[0] in "“„‘" and text[-1] in "”“’" else text


def _plain(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    digits = text.replace("−", "-").replace("–", "-")
    if re.fullmatch(r"[-+]?[0-9]{1,18}", digits):
        return int(digits)
    if re.fullmatch(r"0x[0-9a-fA-F]{1,16}", digits):
        return int(digits, 16)
    if _FLOAT.fullmatch(digits):
        return float(re.sub(r"\.(?=[iInN])", "", digits))
    return _unquoted(text)
