"""K-NET and KiK-net ASCII: seventeen lines of header, and then counts."""

import re

from daq.errors import InputError
from replay.formats.seismic.strong_motion import series
from replay.table import Contents

_KEY = 18  # characters


def read(lines: list[str]) -> Contents:
    last = next((at for at, line in enumerate(lines[:30]) if line.startswith("Memo")), 16)
    header = {line[:_KEY].strip(): line[_KEY:].strip() for line in lines[:last]}
    rate = re.match(r"\d+\.?\d*", header.get("Sampling Freq(Hz)", ""))
    scale = re.fullmatch(r"(\d+\.?\d*) *\((\S+)\) */ *([1-9]\d*\.?\d*)", header.get("Scale Factor", ""))
    if not rate or not float(rate[0]) or not scale:
        raise InputError("its header lacks the sampling frequency or the scale factor. Fetch the file again.")
    cells = [(at, cell) for at, line in enumerate(lines[last + 1 :], last + 2) for cell in line.split()]
    if cells and lines[-1][-1:].strip() and len(lines[-1]) % 9 != 8:  # cut inside a count
        cells.pop()
    notes = ["its counts are scaled by the header's factor. The sensor's offset is left in."]
    seconds = header.get("Duration Time(s)", "")
    count = max(round(int(seconds) * float(rate[0])) if seconds.isdecimal() else 0, len(cells))
    table = series("acceleration", scale[2], cells, count, 1 / float(rate[0]), notes, float(scale[1]) / float(scale[3]))
    table.columns[0].aliases = (header.get("Dir.", ""),)
    return Contents([table], notes)
