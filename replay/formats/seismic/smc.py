"""The USGS's SMC: eleven lines of text, 48 integers, 50 reals, comments, and one series."""

import numpy as np

from daq.errors import InputError
from replay.formats.seismic.strong_motion import fields, header_values, series
from replay.table import Column, Contents, Table

_INTEGERS, _REALS, _COMMENTS = 11, 17, 27  # the lines that they start on, from 0
_COMMENT_COUNT, _COUNT, _PROBLEM = 16, 17, 18  # places among the integers, from 1
_RATE = 2  # among the reals
_UNSET = 1e37  # and above
_QUANTITIES = {"3": ("velocity", "cm/s"), "4": ("displacement", "cm")}


def read(lines: list[str]) -> Contents:
    kind = lines[0].strip()[0]
    if kind in "56789":
        raise InputError("it is a spectrum in SMC format, not a time history. Use the station's accelerogram.")
    name, unit = _QUANTITIES.get(kind, ("acceleration", "cm/s^2"))
    integers, rate = header_values(lines, _INTEGERS, 48, 8, 10), header_values(lines, _REALS, 50, 5, 15)[_RATE]
    count, first = int(integers[_COUNT]), _COMMENTS + max(int(integers[_COMMENT_COUNT]), 0)
    notes = ["its header flags a problem with the record. Read its comments."] * (integers[_PROBLEM] == 1)
    if kind not in "1234":
        name, unit = "column 1", ""
    if 0 < rate < _UNSET:
        table = series(name, unit or None, fields(lines, first, count, 8, 10), count, 1 / rate, notes)
        return Contents([table], notes)
    # A film record that was digitised at uneven times has each time before its value.
    cells = fields(lines, first, 2 * count, 8, 10)
    pairs = np.asarray(series(name, None, cells, len(cells) // 2 * 2, 1.0, notes).columns[0].values).reshape(-1, 2)
    if len(pairs) < 2 or np.mean(np.diff(pairs[:, 0]) >= 0) < 0.99:
        raise InputError("its header gives no sampling rate, and its values no times. Use the corrected record.")
    return Contents([Table([Column("time", pairs[:, 0], "s"), Column(name, pairs[:, 1], unit or None)])], notes)
