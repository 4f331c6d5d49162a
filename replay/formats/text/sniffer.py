"""Works out from its first lines how a text table is laid out."""

import re
from collections import Counter
from operator import ne

from daq.errors import InputError
from replay.formats.text.cells import could_be_grouped, decimal_marks, is_missing
from replay.formats.text.fixed_width import field_ends, spaced
from replay.formats.text.headings import read_given_header, read_header
from replay.formats.text.layout import SPACES, Kind, Layout, filled, is_comment, kind_of, split
from replay.options import Options
from replay.table import MAX_SENSORS, check_channels
from replay.timing.shared_table import names_sensor

_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_SAMPLED_CELLS = 3000


def find_layout(lines: list[str], options: Options, units_row: int | None = None) -> Layout:
    separator = options.separator
    declared = re.fullmatch(r'"?sep=(\\t|.)"?[,;\s]*', lines[0].lstrip("\ufeff"), re.IGNORECASE)
    if declared:
        separator, lines = separator or declared[1].replace("\\t", "\t"), ["", *lines[1:]]
    ends = field_ends(lines) if separator in (None, SPACES) else ()
    if separator in (None, SPACES) and any(len(spaced(line, ends).split()) > len(line.split()) for line in _few(lines)):
        lines = [spaced(line, ends) for line in lines]
    start = options.data_row - 1 if options.data_row else options.header_row or 0
    live = [at for at, line in enumerate(lines[start:], start) if line.strip(' \t,;|"\0\x1a') and not is_comment(line)]
    if not live and start:
        raise InputError(f"it holds no rows of numbers after line {start}. Check `header_row` and `data_row`.")
    if not live:
        raise InputError("it holds no rows of numbers. Check that it is the right file.")
    check_channels(max(len(split(lines[live[len(live) // 2]], mark)) for mark in _SEPARATORS) // 2)
    # The later lines are data even under a long preamble.
    later = live[len(live) // 2 :]
    count = max(min(40, 60_000 // (len(lines[later[0]]) + 1)), 3)
    sample = [lines[at] for at in later[:: max(len(later) // count, 1)]]
    separator = separator or _separator(sample, [lines[at] for at in live], options.decimal)
    rows = _numeric_rows(sample, separator)
    kinds = _kinds(rows) if rows else []
    rows = rows if {"number", "complex", "stamp"} & {*kinds} else []
    is_prose = separator == SPACES and 3 * kinds.count("text") > 2 * len(kinds)
    if 4 * len(rows) < len(sample) or is_prose:
        raise InputError(
            f"it holds no rows of numbers; line {later[0] + 1} reads {lines[later[0]][:60]!r}. Separate the columns "
            "with commas, semicolons, tabs or spaces, and leave units out of the cells."
        )
    first = live[0] if options.data_row else _first_row(lines, live, separator, kinds)
    data = [at for at in live if at >= first]
    spread = data[:: max(len(data) * len(kinds) // _SAMPLED_CELLS, 1)]
    rows += _numeric_rows([lines[at] for at in data[:3] + spread], separator)
    layout = Layout(separator, first, _kinds(rows), [])  # a short column shows only in the early rows
    width = min(max(map(filled, rows)), len(layout.kinds))
    if options.header_row is None:
        read_header(layout, lines[:first], width)
    else:
        read_given_header(layout, lines[:first], width, options.header_row, units_row)
    layout.marks = [options.decimal] * len(layout.kinds) if options.decimal else _marks(rows, layout)
    layout.field_ends = ends
    layout.labelled = _labelled([lines[at] for at in data[:500]], layout, given=options.sensor_column is not None)
    check_channels(len(layout.kinds))
    return layout


def _few(lines: list[str]) -> list[str]:
    return [*lines[:40], *lines[:: max(len(lines) // 200, 1)]]


def _labelled(lines: list[str], layout: Layout, *, given: bool) -> tuple[int, ...]:
    """The text columns worth keeping, since they may name sensors."""
    texts = [at for at, kind in enumerate(layout.kinds) if kind == "text"]
    rows = [split(line, layout.separator) for line in lines] if texts else []

    def may_name_sensors(at: int) -> bool:
        cells = [row[at] for row in rows if at < len(row)]
        named = at < len(layout.headings) and names_sensor(layout.headings[at])
        return given or (len(set(cells)) <= MAX_SENSORS and (named or sum(map(ne, cells, cells[1:])) > len(rows) / 4))

    return tuple(filter(may_name_sensors, texts))


def _numeric_rows(lines: list[str], separator: str) -> list[list[str]]:
    rows = (split(line, separator) for line in lines)
    return [row for row in rows if any(kind_of(cell) in ("number", "complex") for cell in row)]


def _separator(sample: list[str], lines: list[str], decimal: str | None) -> str:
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
        return {".": ",", ",": ";"}[decimal] if decimal else _one_column_or_two(sample, lines)
    return best


def _one_column_or_two(sample: list[str], lines: list[str]) -> str:
    """Rows such as 12,5 hold two whole numbers or one with a decimal comma."""
    headings = [line for line in lines[:200] if kind_of(line.split(",")[0]) == "text"]
    if headings:
        return "," if filled(split(headings[-1], ",")) > 1 else ";"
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
            # "Channel 1 2 3" is a heading, but "0.01 oops 3" and "ca.0.01 2 3" are data with a bad cell.
            like_data = kind_of(row[0]) != "text" or re.search(r"[^A-Za-z_\d]\d|^\d", row[0])
            return "damaged" if values >= found["text"] > 0 and like_data and filled(row) > numeric[-1] else "text"
        return "data" if len(row) > numeric[-1] and filled(row) <= len(kinds) else "short"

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
    while first >= 2 and verdicts[first - 2] == "data" and filled(split(lines[live[first - 1]], separator)) < 2:
        first -= 2
        while first and verdicts[first - 1] != "text":
            first -= 1
    while verdicts[first] != "data" and "text" not in verdicts[:first] and separator == SPACES:
        first += 1  # a line of counts, such as "1560 0.02"
    return live[first]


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
                "Save the numbers with a decimal point and without thousands separators, or set `decimal`."
            )
        else:
            marks.append(".")
    return marks
