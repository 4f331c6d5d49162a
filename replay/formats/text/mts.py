"""MTS 793 controllers (MultiPurpose and Basic TestWare), in any language.

The file is a run of sections, each with a title, names, units and rows. Sections with the same headings are joined.
"""

import re
from collections.abc import Iterator
from itertools import chain

from daq.errors import InputError
from replay.formats.text.cells import decimal_marks
from replay.formats.text.delimited import name_columns
from replay.formats.text.layout import Layout, Skipped, filled, kind_of, split
from replay.formats.text.rows import Rows
from replay.names import tidy
from replay.options import Options
from replay.table import Contents, Table, check_channels

_ROWS = re.compile(r"""(?:^[ "]*[-+]?[.,]?\d[-+\d.,eE"]*(?:[\t;, ][^\n]*)?(?:\n|\Z))+""", re.MULTILINE)
_DECIMAL_MARK = 5  # its field in the first line


def read(pieces: Iterator[str], options: Options) -> Contents:
    sections: dict[tuple[str, ...], Rows] = {}
    current: Rows | None = None
    skipped, above, line = Skipped(), list[tuple[int, str]](), 1
    first, _, rest = next(pieces).partition("\n")
    fields = first.split("|")
    stated = "," if fields[_DECIMAL_MARK : _DECIMAL_MARK + 1] == [","] else "."
    skipped.add(line)
    for text in chain([rest], pieces):
        end = 0
        for block in (*_ROWS.finditer(text), None):
            for words in text[end : block.start() if block else None].split("\n")[:-1]:
                line += 1
                if words.strip(" \t,;"):
                    skipped.add(line)
                    above = [*above[-2:], (line, words)]
            if block is None:
                break
            if above:
                # Before the first table, a number may be an operator's entry. After it, rows must not be lost.
                if not (found := _section(above, block[0], stated, sections)) and current:
                    where = f"line {above[-1][0]} ({above[-1][1].strip()[:60]!r})"
                    raise InputError(f"{where} is neither a row nor the units above one. Correct it.")
                current = found
            if current:
                current.feed(block[0], line + 1)
            end, above, line = block.end(), [], line + block[0].count("\n")
    contents = Contents([])
    for rows in sections.values():
        contents.tables.append(Table(name_columns(rows.columns(), rows.layout)))
        contents.notes += rows.notes
        contents.account.append(f"Line {rows.layout.names_line} gives names, and the next their units.")
    contents.account += skipped.account("Headings and other text")
    return contents


def _section(
    above: list[tuple[int, str]], block: str, stated: str, sections: dict[tuple[str, ...], Rows]
) -> Rows | None:
    """The table that the rows under these lines belong to. None if the lines are no names and units."""
    lines = block.split("\n", 20)[:20]
    separator = next((mark for mark in "\t;" if mark in lines[0]), "," if stated == "." else "\t")
    cells = [split(line, separator) for line in lines if line]
    width = filled(cells[0])
    names, units = ([tidy(cell) for cell in split(text, separator)] for _, text in [(0, ""), *above][-2:])
    if filled(names) != width or filled(units) > width or "number" in map(kind_of, units):
        return None
    title = split(above[0][1], separator)[0] if len(above) > 2 else ""
    key = (title, *names[:width], *units[: filled(units)])
    if key not in sections:
        seen = decimal_marks(cell for row in cells for cell in row)
        points = any("." in cell for row in cells for cell in row) and not any("," in line for line in lines)
        mark = seen.pop() if len(seen) == 1 else "." if points else stated
        layout = Layout(separator, 0, ["number"] * width, [mark] * width, names[:width], units, names_line=above[-2][0])
        sections[key] = Rows(layout)
        check_channels(sum(len(rows.layout.kinds) for rows in sections.values()))
    return sections[key]
