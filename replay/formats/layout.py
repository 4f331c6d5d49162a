"""Works out from its first lines how a text table is laid out."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

from daq.errors import InputError
from replay.formats.cells import could_be_grouped, decimal_marks, is_missing, number, stamp
from replay.names import is_unit, names_time, split_unit, tidy
from replay.table import check_channels

Kind = Literal["number", "complex", "stamp", "text", "blank"]
SPACES = " "
COMMENTS = ("#", "%", "//", "!")
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_SAMPLED_CELLS = 3000


@dataclass
class Layout:
    separator: str  # SPACES is any run of white space
    first: int  # the line that the data start on, from 0
    kinds: list[Kind]
    marks: list[str]  # each column's decimal mark
    headings: list[str] = field(default_factory=list)  # empty when there is no header
    units: list[str] = field(default_factory=list)
    preamble: list[str] = field(default_factory=list)


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)] if '"' in line else line.split()
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def is_comment(line: str) -> bool:
    line = line.lstrip()
    return line.startswith(COMMENTS) and not re.match(r"#(N/A|NV|[A-Z/0]+[!?])", line)


@lru_cache(maxsize=1 << 14)
def kind_of(cell: str) -> Kind:
    if (value := number(cell)) is not None:
        return "complex" if isinstance(value, complex) else "number" if value == value else "blank"
    return "text" if stamp(cell) is None else "stamp"


def find_layout(lines: list[str], separator: str | None = None) -> Layout:
    declared = re.fullmatch(r'"?sep=(\\t|.)"?[,;\s]*', lines[0].lstrip("\ufeff"), re.IGNORECASE)
    if declared:
        separator, lines = declared[1].replace("\\t", "\t"), ["", *lines[1:]]
    live = [at for at, line in enumerate(lines) if line.strip(' \t,;|"\0\x1a') and not is_comment(line)]
    if not live:
        raise InputError("it holds no rows of numbers. Check that it is the right file.")
    check_channels(max(len(split(lines[live[len(live) // 2]], mark)) for mark in _SEPARATORS) // 2)
    # The later lines are data even under a long preamble.
    later = live[len(live) // 2 :]
    count = max(min(40, 60_000 // (len(lines[later[0]]) + 1)), 3)
    sample = [lines[at] for at in later[:: max(len(later) // count, 1)]]
    separator = separator or _separator(sample, [lines[at] for at in live])
    rows = [
        row for row in (split(line, separator) for line in sample) if {"number", "complex"} & set(map(kind_of, row))
    ]
    if not rows:
        raise InputError(
            f"it holds no rows of numbers; line {later[0] + 1} reads {lines[later[0]][:60]!r}. Separate the columns "
            "with commas, semicolons, tabs or spaces, and leave units out of the cells."
        )
    kinds = _kinds(rows)
    first = _first_row(lines, live, separator, kinds)
    data = [at for at in live if at >= first]
    spread = data[:: max(len(data) * len(kinds) // _SAMPLED_CELLS, 1)]
    rows += [split(lines[at], separator) for at in data[:3] + spread]
    layout = Layout(separator, first, kinds, [])
    _read_header(layout, lines[:first], max(_filled(row) for row in rows[: len(sample)]))
    layout.marks = _marks(rows, layout)
    check_channels(len(layout.kinds))
    return layout


def _filled(row: list[str]) -> int:
    """Its width without trailing separators."""
    return max((at + 1 for at, cell in enumerate(row) if cell.strip()), default=0)


def _separator(sample: list[str], lines: list[str]) -> str:
    """The one that leaves the least of the text unread."""

    def score(separator: str) -> tuple[float, bool]:
        rows = [split(line, separator) for line in sample]
        cells = [cell for row in rows for cell in row if cell.strip()]
        share = sum(kind_of(cell) != "text" for cell in cells) / max(len(cells), 1)
        return round(share, 2), 2 * sum(len(row) > 1 for row in rows) > len(rows)

    best = max(_SEPARATORS, key=score)
    # Row labels and remarks spoil the score of the true separator, but it still divides every row alike.
    for separator in _SEPARATORS[:3]:
        counts = {line.count(separator) for line in sample}
        if best in (",", SPACES) and len(counts) == 1 and counts != {0} and score(separator)[0] >= 0.5:
            return separator
    if best == "," and all(re.fullmatch(r"\s*[-+−]?\d+(,\d+([eE][-+]?\d+)?)?\s*", line) for line in sample):
        return _one_column_or_two(sample, lines)
    return best


def _one_column_or_two(sample: list[str], lines: list[str]) -> str:
    """Rows such as 12,5 hold two whole numbers or one with a decimal comma."""
    headings = [line for line in lines[:200] if kind_of(line.split(",")[0]) == "text"]
    if headings:
        return "," if _filled(split(headings[-1], ",")) > 1 else ";"
    if any(re.search(r",0\d|-0,|[eE]", line) for line in sample):
        return ";"
    raise InputError(
        f"rows such as {sample[0].strip()!r} may be two columns, or one with a decimal comma. "
        "Add a first line `sep=,` for two columns or `sep=;` for one, or add a header."
    )


def _kinds(rows: list[list[str]]) -> list[Kind]:
    widths = Counter(len(row) for row in rows)
    width = max(widths, key=lambda width: (widths[width] >= len(rows) / 4, width))
    kinds: list[Kind] = []
    for at in range(width):
        seen = Counter(kind_of(row[at]) for row in rows if at < len(row))
        del seen["blank"]
        numeric = seen["number"] + seen["complex"]
        if numeric and numeric >= seen["text"] + seen["stamp"]:
            kinds.append("complex" if seen["complex"] else "number")
        else:
            kinds.append(seen.most_common(1)[0][0] if seen else "blank")
    return kinds


def _first_row(lines: list[str], live: list[int], separator: str, kinds: list[Kind]) -> int:
    """Where the data start. A damaged row near the top must not pass for the end of a preamble."""
    numeric = [at for at, kind in enumerate(kinds) if kind not in ("text", "blank")]

    def verdict(at: int) -> str:
        row = split(lines[at], separator)
        found = Counter(kind_of(row[place]) for place in numeric if place < len(row))
        values = found["number"] + found["complex"] + found["stamp"]
        if found["text"] or not values:
            # "Channel 1 2 3" is a heading; a row that starts with a number is data with a bad cell.
            return "damaged" if values >= found["text"] > 0 and kind_of(row[0]) != "text" else "text"
        return "data" if len(row) > numeric[-1] and _filled(row) <= len(kinds) else "short"

    verdicts: list[str] = []
    for at in live:
        verdicts.append(verdict(at))
        if verdicts[-3:] == ["data"] * 3:
            break
    if "data" not in verdicts:
        return live[next((at for at, found in enumerate(verdicts) if found != "text"), 0)]
    first = len(verdicts) - 1 - verdicts[::-1].index("data")
    while first and verdicts[first - 1] != "text":
        first -= 1
    # One stray line between the first rows and the rest is a fault to report, not a header.
    while first >= 2 and verdicts[first - 2] == "data" and _filled(split(lines[live[first - 1]], separator)) < 2:
        first -= 2
        while first and verdicts[first - 1] != "text":
            first -= 1
    while verdicts[first] != "data" and "text" not in verdicts[:first] and separator == SPACES:
        first += 1  # a line of counts, such as "1560 0.02"
    return live[first]


def _header_cells(line: str, layout: Layout, width: int) -> list[str]:
    line = re.sub(r"^\s*(#+|%+|//|!) ?", "", line) if not re.match(r"#[,;\t]", line) else line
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


def _read_header(layout: Layout, above: list[str], filled: int) -> None:
    """Names, and perhaps units, are on the last lines above the data."""
    layout.preamble = above
    lines = [line for line in above if re.search(r"[^\W_]", line)]
    width = max(min(filled, len(layout.kinds)), 1)
    rows = [_header_cells(line, layout, width) for line in lines[-4:]]
    if lines and all(map(is_missing, rows[-1])) and "" not in rows[-1][:width]:
        raise_first = max(at for at, line in enumerate(above) if line == lines[-1])  # a first row of missing readings
        layout.first = raise_first
        return _read_header(layout, above[:raise_first], filled)
    while len(rows) > 1 and _filled(rows[-1]) == 1 < width and not _are_units(rows[-1]):
        rows.pop()  # a remark under the header
    units = next((at for at in range(len(rows) - 1, 0, -1) if _are_units(rows[at])), None)
    if units is not None and units >= len(rows) - 2 and _filled(rows[units - 1]) >= width:
        layout.units = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell).strip() for cell in rows[units]]
        rows = rows[:units]
    names = rows[-1][: _filled(rows[-1])] if rows else []
    words = [name for name in names if kind_of(name) == "text"]
    is_setting = len(names) == 2 and (names[0].endswith((":", "=")) or len(words) == 1) and not names_time(names[0])
    if words and not (is_setting and width != 2) and (len(names) > 1 or width == 1):
        layout.headings = _fit(names, layout, width)
    width = max(width, len(layout.headings))
    layout.kinds = [*layout.kinds, *["blank"] * width][:width]  # type: ignore[list-item]
    return None


def _are_units(cells: list[str]) -> bool:
    said = [cell for cell in cells if cell]
    known = sum(bool(re.fullmatch(r"[(\[].*[)\]]", cell)) or is_unit(cell) for cell in said)
    return 2 * known >= len(said) > 0 and not any(
        names_time(split_unit(cell)[0]) and not is_unit(cell) for cell in said
    )


def _fit(names: list[str], layout: Layout, width: int) -> list[str]:
    """The heading of each column."""
    used = [at for at, kind in enumerate(layout.kinds[:width]) if kind != "blank"]
    said = [name for name in names if name]
    if (
        layout.separator == "\t"
        and len(said) == len(used) < width
        and any(at not in used for at, name in enumerate(names) if name)
    ):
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


def _marks(rows: list[list[str]], layout: Layout) -> list[str]:
    """A column's own cells decide its decimal mark, and failing that the other columns' do."""
    columns = [
        [row[at] for row in rows if at < len(row)] if kind in ("number", "complex") else []
        for at, kind in enumerate(layout.kinds)
    ]
    own = [decimal_marks(cells) for cells in columns]
    anywhere = set().union(*own)
    marks = []
    for cells, seen in zip(columns, own, strict=True):
        open_cells = [cell for cell in cells if could_be_grouped(cell)]
        always = {mark for mark in ".," if open_cells and all(mark in cell for cell in cells if not is_missing(cell))}
        if len(evidence := seen or (always if len(anywhere) != 1 else anywhere) or anywhere) == 1:
            marks.append(next(iter(evidence)))
        elif any("," in cell for cell in open_cells):
            raise InputError(
                f"{open_cells[0].strip()!r} may have a decimal comma or a thousands separator. "
                "Save the numbers with a decimal point and without thousands separators."
            )
        else:
            marks.append(".")
    return marks
