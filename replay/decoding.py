"""Bytes to text, for records and rig files alike."""

import codecs
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TextIO

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950", "cp850", "mac_roman")
_LEGACY = "cp1252"


def encoding_of(head: bytes) -> str:
    """By the byte-order mark, or else by the bytes. Nothing marks a legacy code page; the Western one is assumed."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:2000:2], head[1:2000:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 10:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 10:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return _LEGACY
    return "utf-8"


def decode(data: bytes) -> str:
    text = data.decode(encoding_of(data), errors="replace")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff")


def open_text(path: Path) -> TextIO:
    with path.open("rb") as file:
        encoding = encoding_of(file.read(1 << 16))
    return path.open(encoding=encoding, errors="replace")


def other_readings(name: str) -> Iterator[str]:
    """What a name would be if its file were in another code page than the one assumed."""
    if not name.isascii():
        for encoding in ("utf-8", *_OTHER_CODE_PAGES):
            with suppress(UnicodeError):
                yield name.encode(_LEGACY).decode(encoding)
