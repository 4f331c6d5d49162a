"""Campbell Scientific's TOA5: a line about the logger, then names, units and each value's processing."""

from pathlib import Path

from replay.decoding import open_text
from replay.formats.text.delimited import read_pieces
from replay.formats.text.rows import pieces_of
from replay.options import Options
from replay.table import Contents


def read(path: Path) -> Contents:
    with open_text(path) as file:
        contents = read_pieces(pieces_of(file), Options(header_row=2, data_row=5, wrapped=False), units_row=3)
    for column in contents.columns:
        if column.unit in ("TS", "RN"):  # they mark the stamp and the record number
            column.unit = None
    return contents
