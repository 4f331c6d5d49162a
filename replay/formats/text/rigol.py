"""Rigol oscilloscopes. The rows have no times; the first time and the step stand at the end of the header."""

import re
from collections.abc import Iterator
from itertools import chain

from daq.errors import InputError
from replay.formats.text.cells import number
from replay.formats.text.delimited import read_pieces
from replay.formats.text.layout import filled, split
from replay.options import Options
from replay.table import Contents

_STEP = re.compile(r"tInc *= *([-+\d.,]*\d(?:e[-+]?\d+)?)", re.IGNORECASE)
_HEADER = re.compile(r"Start\W+Increment|tInc *=", re.IGNORECASE)


def read(pieces: Iterator[str], options: Options) -> Contents:
    lines = next(pieces).split("\n")
    at = next(at for at, line in enumerate(lines) if _HEADER.search(line))
    separator = next((mark for mark in ";\t" if mark in lines[at]), ",")
    names, units = ([cell.strip() for cell in split(line, separator)] for line in [*lines, ""][at : at + 2])
    if stated := _STEP.search(lines[at]):
        header, step = [[name for name in names[: filled(names)] if "=" not in name]], number(stated[1])
    else:
        count = [name.lower() for name in names].index("start")
        header = [names[:count], units[:count]]
        step = number(units[count + 1]) if len(units) > count + 1 else None
        if units[0].lower() == "sequence":
            header[0][0], header[1][0] = "Sequence", ""
    if not isinstance(step, float) or not step > 0:
        raise InputError("its header gives no time step (Increment). Export it again.")
    lines[at : at + len(header)] = map(separator.join, header)
    layout = Options(header_row=at + 1, data_row=at + len(header) + 1, separator=separator, wrapped=False)
    contents = read_pieces(chain(["\n".join(lines)], pieces), layout, at + 2 if len(header) > 1 else None)
    for table in contents.tables:
        table.rate = 1 / step
    return contents
