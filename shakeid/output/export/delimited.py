"""Writes CSV: a line of headings, and then lines of numbers."""

import csv
import io
import re
from collections.abc import Iterable

import msgspec

from estimator.estimates import Array


def heading_line(names: Iterable[str], guard: str = "'") -> bytes:
    """`guard` goes before any name that a spreadsheet would run as a formula."""
    line = io.StringIO()
    csv.writer(line).writerow(guard + name if re.match(r"\s*[=+\-@]|[\t\r]", name) else name for name in names)
    return line.getvalue().removesuffix("\r\n").encode() + b"\n"


def number_lines(rows: Array) -> bytes:
    # A JSON encoder prints the shortest digits that read back exactly, many times faster than `savetxt`.
    return msgspec.json.encode(rows.tolist())[2:-2].replace(b"],[", b"\n").replace(b"null", b"NaN") + b"\n"
