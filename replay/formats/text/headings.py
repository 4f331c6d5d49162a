"""Finds the names and units above a text table."""

import re

from daq.errors import InputError
from replay.formats.text.cells import is_missing
from replay.formats.text.layout import SPACES, Kind, Layout, filled, kind_of, split
from replay.names import is_unit, mentions_time, names_time, split_unit, tidy, time_unit

_MAX_LINES = 30
_SETTING = re.compile(r"rate|freq|interval|points|samples|length|gain|\b(fs|dt)\b", re.IGNORECASE)
_PROCESSING = re.compile(r"smp|sample|avg|average|mean|min|max|std|tot|rms|raw|float\d*|double|u?int\d*", re.IGNORECASE)
_PROSE = re.compile(r"(?<!\S)(the|of|for|from|with|test|record|earthquake|\d+ [a-z]{3,})(?!\S)", re.IGNORECASE)
_LABEL = re.compile(r";.*|.*:|headers?|columns|fields|names", re.IGNORECASE)


def read_header(layout: Layout, above: list[str], width: int) -> None:
    """Names, and perhaps units, are on the last lines above the data. The rows have `width` cells in use."""
    lines = [(at, line) for at, line in enumerate(above) if re.search(r"[^\W_]", line)]
    while lines and all(cell and is_missing(cell) for cell in _header_cells(lines[-1][1], layout, width)[:width]):
        layout.first = lines.pop()[0]  # a row of NaN is data
    layout.preamble = above[: layout.first]
    lines = lines[-_MAX_LINES:]
    rows = [_header_cells(line, layout, width) for _, line in lines]
    while len(rows) > 1 and _is_remark(rows[-1], width) and any(_is_wordy(row, width) for row in rows[-4:-1]):
        rows.pop()
    names_at = len(rows) - 1
    if (units := _units_row(rows, width)) is not None:
        names_at = units - 1
    while names_at > 0 and _describes(rows[names_at], rows[names_at - 1], width):
        names_at -= 1
    if units is None:
        units = next((at for at in range(names_at + 1, len(rows)) if any(map(_is_unit, rows[at]))), None)
    if units is not None:
        layout.units, layout.units_line = _bare(rows[units]), lines[units][0] + 1
    names = rows[names_at][: filled(rows[names_at])] if rows else []
    words = [name for name in names if kind_of(name) == "text"]
    pair = len(names) == 2 and (names[0].endswith((":", "=")) or len(words) == 1) and not names_time(names[0])
    is_setting = (pair and width != 2) or _is_setting(names)
    is_title = layout.separator == SPACES and width > 1 and bool(names) and _is_title(lines[names_at][1])
    if words and not is_setting and not is_title and (len(names) > 1 or width == 1):
        layout.headings, layout.names_line = _fit(names, layout, width), lines[names_at][0] + 1
        if units is None and time_unit(names[0]) and all(map(_is_unit, names)):
            layout.units = _bare(names)  # units alone, which must serve as the names too
    _widen(layout, width)


def read_given_header(layout: Layout, above: list[str], width: int, names_row: int, units_row: int | None) -> None:
    """The names are on this line, counted from 1, or nowhere if it is 0."""
    layout.preamble = above
    if names_row:
        names = _header_cells(above[names_row - 1], layout, width)
        if not filled(names):
            raise InputError(f"line {names_row} holds no names. Check `header_row`, which counts blank lines too.")
        layout.headings, layout.names_line = _fit(names[: filled(names)], layout, width), names_row
        for at, line in enumerate(above[names_row:][:_MAX_LINES], names_row + 1):
            cells = _header_cells(line, layout, width)
            if at == units_row or (not units_row and (_are_units(cells) or _has_time_unit(cells, names))):
                layout.units, layout.units_line = _bare(cells), at
                break
    _widen(layout, width)


def _widen(layout: Layout, width: int) -> None:
    blanks: list[Kind] = ["blank"] * len(layout.headings)
    layout.kinds = (layout.kinds + blanks)[: max(width, len(layout.headings))]


def _bare(units: list[str]) -> list[str]:
    return [re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell).strip() for cell in units]


def _is_setting(cells: list[str]) -> bool:
    """As in `rate=100, gain=2`, `Rate: 100 Hz` and `Sample interval, 0.01`."""
    cells = cells[: filled(cells)]
    if len(cells) > 1 and cells[0].endswith((":", "=")) and kind_of(cells[1]) == "number":
        return True
    if len(cells) == 2 and kind_of(cells[1]) in ("number", "stamp") and not names_time(cells[0]):
        return not cells[1].isdecimal() or bool(_SETTING.search(cells[0]))
    return "=" in cells[1:2] or (bool(cells) and all(re.search(r"\w *(=|: ) *[-+.\d]", cell) for cell in cells))


def _is_title(line: str) -> bool:
    """A sentence that happens to have as many words as the table has columns."""
    spaced_as_prose = not re.search(r"\S(\s\s+|\t|,)\S", line)
    return spaced_as_prose and bool(_PROSE.search(line)) and not any(map(names_time, line.split()))


def _describes(cells: list[str], names: list[str], width: int) -> bool:
    """Whether a row says something of the columns that the row above it names, such as their processing."""
    said = [cell for cell in cells if cell]
    if not _is_wordy(names, width) or filled(names) < filled(cells) or _is_setting(names) or width < 2:
        return False
    distinct = len(set(names[:width])) == width and not any(name.endswith(":") for name in names)
    repeats = len(set(said)) < len(said) and not any(map(names_time, said))
    repeats &= len(set(said)) == 1 or any(map(names_time, names))
    return _has_time_unit(cells, names) or all(map(_PROCESSING.fullmatch, said)) or (distinct and repeats)


def _has_time_unit(cells: list[str], names: list[str]) -> bool:
    pairs = zip(_bare(cells), names, strict=False)
    return any(names_time(name) and (time_unit(cell) or re.search("mm:ss", cell, re.I)) for cell, name in pairs)


def _is_unit(cell: str) -> bool:
    return bool(cell) and is_unit(_bare([cell])[0])


def _header_cells(line: str, layout: Layout, width: int) -> list[str]:
    line = re.sub(r"^\s*(#+|%+|//|!) ?", "", line) if not re.match(r"#[,;\t]", line) else line
    if width == 1 and re.fullmatch(r"[-+\d.,\s]+|.*:\s*", line):
        return [""]  # counts, or a label
    if layout.separator != SPACES:
        cells = split(line, layout.separator)
        if len(cells) > 1 or width == 1:
            return [tidy(cell) for cell in cells]
    if width == 1:
        return [tidy(line).strip('"')]
    # Names with spaces in them: try the wider separations first, then keep each bracket with the word before.
    options = [re.split(pattern, line.strip()) for pattern in (r"\t+", r"\s{2,}", r"\s+(?![(\[\s])", r",")]
    options.append(split(line, SPACES))
    if layout.kinds[:2] == ["stamp", "stamp"]:
        options.append(["date", *options[2]])
    fitting = next((cells for cells in options if len(cells) == width), [line])
    return [tidy(cell).strip('"') for cell in fitting]


def _is_remark(cells: list[str], width: int) -> bool:
    """A line under the header with a few words, or with figures such as each sensor's gain."""
    figures = filled(cells) >= width > 2 and all(kind_of(cell) != "text" for cell in cells[1:])
    return (filled(cells) == 1 < width and not _are_units(cells)) or figures or _is_setting(cells)


def _is_wordy(cells: list[str], width: int) -> bool:
    return filled(cells) >= width and "number" not in map(kind_of, cells)


def _units_row(rows: list[list[str]], width: int) -> int | None:
    """It lies right under the names. Loggers may put more rows under it, such as serial numbers."""
    for at in range(len(rows) - 1, 0, -1):
        if _are_units(rows[at]) and filled(rows[at - 1]) >= width:
            return at
        if filled(rows[at]) < max(width, 2) or any(mentions_time(cell) for cell in rows[at] if "=" not in cell):
            break
    return None


def _are_units(cells: list[str]) -> bool:
    said = [cell for cell in cells if cell and kind_of(cell) != "number"]
    known = [cell for cell in said if re.fullmatch(r"[(\[].*[)\]]|TS", cell) or is_unit(cell)]  # TS: a timestamp
    others = (split_unit(cell)[0] for cell in said if cell not in known)
    return 2 * len(known) >= len(said) > 0 and not any(map(names_time, others))


def _fit(names: list[str], layout: Layout, width: int) -> list[str]:
    """The heading of each column."""
    if len(names) == len(layout.kinds) + 1 and _LABEL.fullmatch(names[0]):
        names = names[1:]
    elif len(names) > len(layout.kinds) and all(names):
        layout.notes.append(
            f"its header has {len(names)} names and its rows {len(layout.kinds)} cells; they are paired from the left."
        )
    used = [at for at, kind in enumerate(layout.kinds[:width]) if kind != "blank"]
    said = [name for name in names if name]
    misplaced = any(name and at not in used for at, name in enumerate(names))
    if layout.separator == "\t" and len(said) == len(used) and misplaced:
        by_place = dict(zip(used, said, strict=True))  # extra tabs, typed to line the columns up
        return [by_place.get(at, "") for at in range(width)]
    if all(kind in ("text", "blank") for kind in layout.kinds[len(names) : width]):
        return names
    cause = (
        "The commas seem to be both separators and decimal marks: save it with semicolons or tabs."
        if layout.separator == "," and width >= 2 * len(names) - 1 > len(names)
        else "Give every column a heading, or set `header_row` to the line of the names, or to 0 if there are none."
    )
    raise InputError(f"its header has {len(names)} names, but line {layout.first + 1} has {width} values. {cause}")
