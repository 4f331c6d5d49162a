"""Bytes to text, for records and rig files alike."""

import io
from typing import BinaryIO, TextIO

# Legacy code pages cannot be told apart by a heading or two, so any other must be named.
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_LOOKED_AT = 1 << 16  # bytes


def as_text(file: BinaryIO, encoding: str | None = None) -> TextIO:
    """The file from its start. Every line ends in \\n, and a byte that the encoding cannot read is U+FFFD."""
    if encoding is None:
        import chardet  # slow to import, and most of a run's processes read no text

        head = file.read(_LOOKED_AT + 1)  # one more, so that chardet expects a character to be cut
        found = chardet.detect(head, max_bytes=_LOOKED_AT, include_encodings=_ENCODINGS)["encoding"]
        encoding = "utf-8" if found in ("ascii", None) else found  # None: it holds control characters
    file.seek(0)
    return io.TextIOWrapper(file, encoding, errors="replace")


def decode(data: bytes, encoding: str | None = None) -> str:
    return as_text(io.BytesIO(data), encoding).read().lstrip("\ufeff")
