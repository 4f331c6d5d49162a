"""Campbell Scientific's TOA5: a line about the logger, then names, units and each value's processing."""

from collections.abc import Iterator

from replay.formats.text.delimited import read_pieces
from replay.options import Options
from replay.table import Contents


def read(pieces: Iterator[str], options: Options) -> Contents:
    contents = read_pieces(pieces, Options(header_row=2, data_row=5, wrapped=False), units_row=3)
    for column in contents.columns:
        if column.unit in ("TS", "RN"):  # they mark the stamp and the record number
            column.unit = None
    return contents
