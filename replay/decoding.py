"""Bytes to text, for records and rig files alike."""

import codecs
import locale
import re
import sys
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
# Nothing marks a legacy code page. A Windows PC's files are most likely in its own.
_LEGACY = locale.getencoding() if sys.platform == "win32" and locale.getencoding() != "cp65001" else "cp1252"
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def _stray_bytes(error: UnicodeError) -> tuple[str | bytes, int]:
    """A byte that the encoding cannot read stands for the Latin-1 letter of that number, and back."""
    if isinstance(error, UnicodeEncodeError):
        return error.object[error.start : error.end].encode("latin-1"), error.end
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error("shakeid", _stray_bytes)


def encoding_of(head: bytes) -> str:
    """By the byte-order mark, or else by the bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:2000:2], head[1:2000:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 10:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 10:
        return "utf-16-be"
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    bad = text.count("\ufffd")
    return "utf-8" if len(re.findall(r"[^\x00-\x7f]", text)) >= 3 * bad or b"\xef\xbf\xbd" in head else _LEGACY


def decode(data: bytes) -> str:
    text = data.decode(encoding_of(data), errors="shakeid")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff")


def open_text(path: Path) -> TextIO:
    with path.open("rb") as file:
        encoding = encoding_of(file.read(1 << 16))
    return path.open(encoding=encoding, errors="shakeid")


def other_readings(name: str) -> Iterator[str]:
    """What a name would be if its file were in another code page than the one assumed."""
    if not name.isascii():
        for encoding in ("utf-8", *_OTHER_CODE_PAGES):
            with suppress(UnicodeError):
                yield name.encode(_LEGACY, "shakeid").decode(encoding)


def narrowed(text: str) -> str:
    """With the full-width digits and brackets of East Asian keyboards made plain."""
    return text.translate(_FULL_WIDTH)


def code_page_notes(head: bytes, names: list[str]) -> list[str]:
    """A run of accented letters is what another script looks like in the wrong code page."""
    if encoding_of(head) == _LEGACY == "cp1252" and any(re.search(r"[^\x00-\x7f]{3}", name) for name in names):
        return ["it is not UTF-8, and is read as Western text. If the names look wrong, save it as UTF-8."]
    return []
