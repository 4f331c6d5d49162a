"""Finds the names and units above a text table."""

import re

from daq.errors import InputError
from replay.formats.cells import is_missing
from replay.formats.layout import SPACES, Kind, Layout, filled, kind_of, split
from replay.names import is_unit, mentions_time, names_time, split_unit, tidy

_MAX_LINES = 30
_LABEL = re.compile(r";.*|.*:|headers?|columns|fields|names", re.IGNORECASE)


def read_header(layout: Layout, above: list[str], width: int) -> None:
    """Names, and perhaps units, are on the last lines above the data. The rows have `width` cells in use."""
    lines = [(at, line) for at, line in enumerate(above) if re.search(r"[^\W_]", line)]
    while lines and all(cell and is_missing(cell) for cell in _header_cells(lines[-1][1], layout, width)[:width]):
        layout.first = lines.pop()[0]  # a row of NaN is data
    layout.preamble = above[: layout.first]
    rows = [_header_cells(line, layout, width) for _, line in lines[-_MAX_LINES:]]
    while len(rows) > 1 and _is_remark(rows[-1], width) and any(_is_wordy(row, width) for row in rows[-4:-1]):
        rows.pop()
    if (units := _units_row(rows, width)) is not None:
        layout.units = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell).strip() for cell in rows[units]]
        rows = rows[:units]
    names = rows[-1][: filled(rows[-1])] if rows else []
    words = [name for name in names if kind_of(name) == "text"]
    is_setting = len(names) == 2 and (names[0].endswith((":", "=")) or len(words) == 1) and not names_time(names[0])
    if words and not (is_setting and width != 2) and (len(names) > 1 or width == 1):
        layout.headings = _fit(names, layout, width)
    blanks: list[Kind] = ["blank"] * len(layout.headings)
    layout.kinds = (layout.kinds + blanks)[: max(width, len(layout.headings))]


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
    return (filled(cells) == 1 < width and not _are_units(cells)) or (
        filled(cells) >= width > 2 and all(kind_of(cell) != "text" for cell in cells[1:])
    )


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
        else "Give every column a heading, or remove the header."
    )
    raise InputError(f"its header has {len(names)} names, but line {layout.first + 1} has {width} values. {cause}")
