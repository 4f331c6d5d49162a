"""Numbers in fields of a fixed width, which touch where one fills its field."""

import re
from collections import Counter

_NUMBERS = re.compile(r"[-+\d.EeDd ]*\d\.? *")
_FIELD = re.compile(r" *[-+]?(?:\d+\.?\d*|\.\d+)(?:[EeDd][-+]?\d{1,3})?")
_SIGN = re.compile(r"(?<=[\d.])(?=[-+]\d*\.\d)")  # a sign that starts a number; 1.0-100 is Fortran's 1.0e-100
_END = re.compile(r"[\d.](?= |$|[-+])")
_FORMAT = re.compile(r"\( *(\d{1,2}) *\(? *[FEDGI](\d{1,2})(?:\.\d+)? *\)", re.IGNORECASE)


def stated_format(text: str) -> tuple[int, int] | None:
    """The fields in a line and their width, from a Fortran format such as (8F10.3)."""
    found = _FORMAT.search(text)
    return (int(found[1]), int(found[2])) if found and int(found[1]) and int(found[2]) else None


def field_ends(lines: list[str]) -> tuple[int, ...]:
    """Where the fields end, if the rows among `lines` all have the same ones."""
    later = lines[len(lines) // 2 : -1] or lines
    sample = [line.rstrip() for line in later[:: max(len(later) // 100, 1)] if len(line) < 2000]
    if not (rows := [line for line in sample if _NUMBERS.fullmatch(line)]) or 2 * len(rows) < len(sample):
        return ()
    length = Counter(map(len, rows)).most_common(1)[0][0]
    if len(full := [line for line in rows if len(line) == length]) < 0.7 * len(rows):
        return ()
    seen = tuple(sorted({found.end() for line in full for found in _END.finditer(line)}))
    stated = stated_format("\n".join(line[:200] for line in lines[:200]))
    even = tuple(range(stated[1], length + 1, stated[1])) if stated else ()
    # A positive number may fill its field too. Then only the points show the fields: one in each.
    points = full[0].count(".")
    by_points = tuple(range(length // points, length + 1, length // points)) if points and not length % points else ()
    fitting = (ends for ends in (seen, even, by_points) if len(ends) > 1 and all(_cut(line, ends) for line in full))
    return next(fitting, ())


def spaced(line: str, ends: tuple[int, ...]) -> str:
    """A row with spaces between its numbers. Any other line is left as it is."""
    if len(line) > 2000 or not _NUMBERS.fullmatch(line):
        return line
    return " ".join(_cut(line.rstrip(), ends)) or _SIGN.sub(" ", line)


def _cut(line: str, ends: tuple[int, ...]) -> list[str]:
    if len(line) not in ends:
        return []
    cells = [line[start:end] for start, end in zip((0, *ends), ends, strict=False) if end <= len(line)]
    return cells if all(map(_FIELD.fullmatch, cells)) else []
