"""Tektronix oscilloscopes. Older ones put each channel's settings in three columns, beside its times and readings."""

import re
from collections.abc import Iterator
from itertools import chain

from daq.errors import InputError
from replay.formats.text.cells import number
from replay.formats.text.delimited import read_pieces
from replay.formats.text.layout import split
from replay.options import Options
from replay.table import Contents, Table

_SETTINGS = 60  # lines, at the most
_TIMES = 3  # columns after a channel's first


def read(pieces: Iterator[str], options: Options) -> Contents:
    head = next(pieces)
    lines = head.split("\n", _SETTINGS)[:_SETTINGS]
    separator = next((mark for mark in ";\t" if mark in lines[0]), ",")
    rows = [[cell.strip() for cell in split(line, separator)] for line in lines]
    if rows[0][0] == "Record Length" and len(rows[0]) > _TIMES + 1:
        return _settings_beside(rows, chain([head], pieces), separator)
    return _settings_above(rows, chain([head], pieces), separator)


def _settings_above(rows: list[list[str]], pieces: Iterator[str], separator: str) -> Contents:
    names = next((at for at, row in enumerate(rows, 1) if row[0].upper() in ("TIME", "FREQUENCY")), None)
    contents = read_pieces(pieces, Options(header_row=names, separator=separator, wrapped=False))
    for row in rows[: names or 0]:
        if row[0] == "Vertical Units":
            units = row[1::3] if row.count(row[0]) > 1 else row[1:]  # newer ones repeat the key for each channel
            for column, unit in zip(contents.columns[1:], units, strict=False):
                column.unit = column.unit or unit or None
    contents.notes = [note for note in contents.notes if "above the table" not in note or names is None]
    return contents


def _settings_beside(rows: list[list[str]], pieces: Iterator[str], separator: str) -> Contents:
    starts = [at for at, cell in enumerate(rows[0]) if cell == "Record Length"]
    kept = [start + _TIMES + at for start in starts for at in range(2)]

    def readings(line: str) -> str:
        cells = split(line, separator)
        return "\t".join(cells[at].strip() for at in kept if at < len(cells))

    plain = ("\n".join(map(readings, text.split("\n"))) for text in pieces)
    contents = read_pieces(plain, Options(header_row=0, data_row=1, separator="\t", wrapped=False))
    columns, contents.tables = contents.columns, []
    if len(columns) != len(kept):
        raise InputError("its rows lack the times or the readings beside the settings. Export it again.")
    for place, start in enumerate(starts):
        settings = {row[start]: row[start + 1] for row in rows if len(row) > start + 1}
        axis, signal = columns[2 * place : 2 * place + 2]
        axis.name, axis.unit, axis.named = "time", settings.get("Horizontal Units") or "s", True
        signal.name, signal.named = settings.get("Source") or f"channel {place + 1}", True
        signal.unit = re.sub(r"(?i)^volts?$", "V", settings.get("Vertical Units", "")) or None
        step = number(settings.get("Sample Interval", ""))
        if axis.unit.lower() == "hz":
            contents.tables.append(Table([signal], frequencies=axis.read()))
        else:
            contents.tables.append(Table([axis, signal], 1 / step if isinstance(step, float) and step > 0 else None))
    contents.account = ["The names and units come from the settings beside the first rows."]
    return contents
