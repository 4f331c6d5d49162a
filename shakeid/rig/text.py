"""Reads a rig file's YAML, and remembers which line each key stands on.

Values follow YAML 1.2's core schema: 6e-4 is a number, 010 is ten, and no, on, 1:30 and dates are text.
"""

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from ruamel.yaml import YAML, Node, SafeRepresenter, ScalarNode, SequenceNode
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.reader import ReaderError

from daq.errors import InputError
from estimator.errors import Place
from replay.decoding import decode

MAX_BYTES = 1 << 20
MAX_DEPTH = 32
MAX_VALUES = 100_000  # with every alias written out

_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[-+]?\.(inf|Inf|INF|nan|NaN|NAN)")
_TAGS = re.compile(r"tag:yaml.org,2002:(str|int|float|bool|null|map|seq|timestamp|value|merge)")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_QUOTED_OR_TAB = re.compile(r"""("[^"\n]*"|'[^'\n]*')|\t""")
_INVISIBLE = {0xA0: " ", 0x202F: " ", 0x3000: " "} | dict.fromkeys((0xFEFF, 0x200B, 0x200E, 0x200F, 0x2060, 0x1A))
_TOO_DEEP = f"it is nested more than {MAX_DEPTH} deep. Check the brackets."
_CURES = (
    ("mapping values are not allowed", "Check the indentation here, and put quotes around text that holds ': '."),
    ("expected ',' or", "Close the bracket, or put quotes around text that holds , : [ ] { or }."),
    ("could not find expected ':'", "Write 'key: value', with a space after the colon."),
    ("cannot start any token|alphabetic or numeric", "Put quotes around text that starts with that character."),
    ("undefined alias", "It refers to nothing. Mark a value above with '&', or put quotes around the text."),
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
    return parse_rig_text(text, path)


def parse_rig_text(text: str, path: Path) -> RigText:
    """`path` is what messages call it."""
    regular, yaml = _regular(text, path), YAML(typ="safe", pure=True)
    yaml.composer.warn_double_anchors = False
    values = _Values(path, regular)
    try:
        documents = [(node, data) for node in yaml.compose_all(regular) if (data := values.of(node, ())) is not None]
    except RecursionError:
        raise _error(path, None, (), _TOO_DEEP) from None
    except AssertionError:  # how ruamel.yaml refuses a version
        raise _error(path, None, (), "its '%YAML' line names an unknown version. Remove it.") from None
    except ReaderError as error:
        line = regular.count("\n", 0, error.position) + 1
        raise _error(path, line, (), f"it holds the control character U+{error.character:04X}. Remove it.") from None
    except MarkedYAMLError as error:
        unclosed = re.search("expected ',' or|could not find|end of stream", problem := error.problem or "")
        mark = (error.context_mark if unclosed else None) or error.problem_mark
        cure = next(cure for pattern, cure in _CURES if re.search(pattern, problem))
        raise _error(path, mark.line + 1 if mark else 1, (), f"this is not valid YAML ({problem}). {cure}") from None
    if len(documents) > 1:
        raise values.error(documents[1][0], (), "a second document starts here. Remove the '---' above it.")
    return RigText(path, text, documents[0][1] if documents else None, values.lines)


class _WithoutAliases(SafeRepresenter):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def to_yaml(data: Any, *, flow: bool | None = None) -> str:
    """Text that reads back as `data`. With `flow`, it is one line."""
    yaml = YAML(typ="safe", pure=True)
    yaml.Representer, yaml.default_flow_style, yaml.width = _WithoutAliases, flow, MAX_BYTES
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.dump(data, text := io.StringIO())
    return text.getvalue()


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
    return RigText(path, to_yaml(data), data, {})


def _regular(text: str, path: Path) -> str:
    """Without the tabs and odd spaces that editors and web pages put in, and YAML forbids."""
    lines = text.translate(_INVISIBLE).split("\n")
    leads = [line[0] if line.strip()[:1] not in ("", "#") else "" for line in lines]
    if ("\t" in leads and " " in leads) or any(re.match(r" +\t\s*[^\s#]", line) for line in lines):
        number = next(at for at, line in enumerate(lines, 1) if re.match(r" *\t\s*[^\s#]", line))
        raise _error(path, number, (), "this line is indented with a tab, and others with spaces. Use spaces only.")
    indented = (re.sub(r"^\t+", lambda tabs: "  " * len(tabs[0]), line) for line in lines)
    return "\n".join(_QUOTED_OR_TAB.sub(lambda found: found[1] or " ", line) for line in indented)


class _Values:
    """Turns ruamel.yaml's nodes into plain data. Its own constructor would make numbers of keys, and set no limits."""

    def __init__(self, path: Path, text: str) -> None:
        self.lines: dict[Place, int] = {}
        self._path, self._text = path, text
        self._made: dict[Node, tuple[Any, int] | None] = {}  # each value, and how many it holds; None until complete
        self._count = 0

    def error(self, node: Node, place: Place, message: str) -> InputError:
        return _error(self._path, node.start_mark.line + 1, place, message)

    def of(self, node: Node, place: Place) -> Any:
        before = self._count
        if len(place) > MAX_DEPTH:
            raise self.error(node, (), _TOO_DEEP)
        if node not in self._made:
            self._made[node] = None
            self._made[node] = self._value(node, place), self._count - before + 1
        if not (made := self._made[node]):
            raise self.error(node, place, f"'*{node.anchor}' refers to nothing, since it stands inside that value.")
        self._count = before + made[1]
        if self._count > MAX_VALUES:
            raise self.error(node, (), f"it holds more than {MAX_VALUES:,} values, aliases included. Use fewer.")
        return made[0]

    def _written(self, node: Node) -> str:
        return self._text[node.start_mark.index : node.end_mark.index]

    def _value(self, node: Node, place: Place) -> Any:
        if not _TAGS.fullmatch(str(node.tag)):
            raise self.error(node, place, f"the tag '{node.tag}' is not read. Write a plain value.")
        if isinstance(node, ScalarNode):
            is_marked = node.style or "!!str " in self._written(node)
            return node.value if is_marked and str(node.tag).endswith("str") else _plain(node.value)
        return self._sequence(node, place) if isinstance(node, SequenceNode) else self._mapping(node, place)

    def _sequence(self, node: SequenceNode, place: Place) -> list[Any]:
        self.lines |= {(*place, index): item.start_mark.line + 1 for index, item in enumerate(node.value)}
        items = [self.of(item, (*place, index)) for index, item in enumerate(node.value)]
        if node.flow_style and all(isinstance(item, int | float) for item in items):
            written = self._written(node)
            if re.search(r"\d, +[-\d]", written) and "." not in written and (pair := re.search(r"\d+,\d+", written)):
                raise self.error(node, place, _comma(pair[0]))
        return items

    def _mapping(self, node: Any, place: Place) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for name, item in node.value:
            if not isinstance(name, ScalarNode):
                raise self.error(name, place, "a key should be a plain name. Check the brackets.")
            if node.flow_style and not (name.style or item.value):
                name.value = name.value.removesuffix(":")  # in {ekf:, ukf:}, ruamel.yaml leaves it on the key
            if (key := _unquoted(name.value)) in own:
                message = f"'{key}' is given twice; see also line {self.lines[*place, key]}. Keep one."
                raise self.error(name, place, message)
            self.lines[*place, key] = name.start_mark.line + 1
            if (value := self.of(item, (*place, key))) is None and node.flow_style:
                self._check_bare_key(name, place)
            if key != "<<":
                own[key] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise self.error(name, place, "'<<' merges mappings only. Give it one, such as '*name'.")
                merged = source | merged
        return merged | own

    def _check_bare_key(self, key: Node, place: Place) -> None:
        """Inside braces, 'mass: 1,87' and 'mass:2' are valid YAML that means something else."""
        before = re.search(r"\d+,$", self._text[max(key.start_mark.index - 30, 0) : key.start_mark.index])
        if before and key.value[:1].isdigit():
            raise self.error(key, place, _comma(before[0] + key.value))
        if ":" in key.value:
            raise self.error(key, place, f"'{key.value}' needs a space after its colon.")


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
