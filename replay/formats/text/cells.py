"""One cell of text as a number or a time."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime
from math import nan

from replay.names import narrowed

_MISSING = re.compile(
    r"|[-+]?(nan|inf|infinity|∞)|-?nan\(\w+\)|n/?a|n\.a\.|<na>|nat|null|none|missing|[-–—?.]|--+|#(n/a|nv|[\w/]+[!?])"
    r"|-?1[.,]#(inf|ind|qnan|snan)\d*",
    re.IGNORECASE,
)
_PLAIN = r"(?:\d+\.?\d*|\.\d+)"
_REAL = re.compile(rf"[-+]?{_PLAIN}(?:[eE][-+]?\d+)?")
_FORTRAN = re.compile(rf"([-+]?{_PLAIN})[dD]([-+]?\d+)|([-+]?\d*\.\d+)([-+]\d{{3}})")
_COMPLEX = re.compile(rf"\(?(?:{_REAL.pattern} ?(?=[-+]))?[-+]? ?-?{_PLAIN}(?:[eE][-+]?\d+)?[ij]\)?")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([.,'’ ])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # 1.234 is a thousand or so in half the world
_ACCOUNTING_NEGATIVE = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")  # negatives as spreadsheets can format them
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "}) | dict.fromkeys(
    (0xFEFF, 0x200B, 0x200E, 0x200F)
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(r"(\d{1,4})[-/. ](\d{1,2}|[A-Za-z]{3,9})[-/. ](\d{2,4}|\d)(?![\d:])[T_ ,]*")
_TIME = re.compile(
    r"(?:(\d{1,3}):)?(\d{1,2}):(\d\d)(?:[.,:](\d+))? ?([AP]M)? ?(?:Z|UTC|[A-Z]{3,4}|[-+]\d\d:?\d\d)?", re.I
)


def plain_signs(text: str) -> str:
    return narrowed(text).translate(_LOOKALIKES)


def _clean(cell: str) -> str:
    cell = (cell if cell.isascii() else plain_signs(cell)).strip().removeprefix("'")
    owed = cell.endswith((")", "-")) and _ACCOUNTING_NEGATIVE.fullmatch(cell)
    return f"-{owed[1] or owed[2]}" if owed else cell


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(_clean(cell)))


def number(cell: str, mark: str = ".") -> float | complex | None:
    """NaN for a missing reading, None for text. `mark` is the decimal mark, where the cell itself leaves it open."""
    cell = _clean(cell)
    if len(cell) > 400:
        return None
    if either := _EITHER.fullmatch(cell):
        return float(cell.replace(either[1], "." if either[1] == mark else ""))
    dotted = cell.replace(",", ".")
    if _REAL.fullmatch(dotted):
        return float(dotted)
    if _MISSING.fullmatch(cell):
        return nan
    if found := _GROUPED.fullmatch(cell):
        return float(f"{found[1].replace(found[2], '')}.{found[3] or 0}")
    if found := _FORTRAN.fullmatch(dotted):
        return float(f"{found[1] or found[3]}e{found[2] or found[4]}")
    if _COMPLEX.fullmatch(dotted):
        try:
            return complex(dotted.strip("()").replace(" ", "").replace("+-", "-").replace("i", "j"))
        except ValueError:
            return None
    return None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells can only be using as decimal marks."""
    marks = set()
    for cell in map(_clean, cells):
        if ("." in cell or "," in cell) and not _EITHER.fullmatch(cell) and (value := number(cell)) is not None:
            last = max(".,", key=cell.rfind)
            if value == value and (cell.count(last) == 1 or isinstance(value, complex)):
                marks.add(last)
    return marks


def could_be_grouped(cell: str) -> bool:
    return bool(_EITHER.fullmatch(_clean(cell)))


def stamp(cell: str, day_first: bool = True) -> float | None:
    """A date, a time of day or both, as seconds. None if it is neither."""
    cell = _clean(cell)
    if cell[4:5] == "-" and cell[7:8] == "-":
        try:
            moment = datetime.fromisoformat(cell)
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        except ValueError:
            pass
    seconds = 0.0
    if days := re.match(r"(\d{1,5}) days?,? ", cell):  # as pandas writes a duration
        seconds, cell = 86400.0 * int(days[1]), cell[days.end() :]
    if date := _DATE.match(cell):
        if (midnight := _midnight(date[1], date[2], date[3], day_first)) is None:
            return None
        seconds, cell = midnight, cell[date.end() :]
        if not cell:
            return seconds
    if not (time := _TIME.fullmatch(cell)):
        return None
    hours, minutes, whole = int(time[1] or 0), int(time[2]), int(time[3])
    if time[1] is None and time[4] is None and (date or time[5]):  # 12:30 after a date has no seconds
        hours, minutes, whole = minutes, whole, 0
    if time[5]:
        hours = hours % 12 + 12 * (time[5].upper() == "PM")
    return seconds + 3600 * hours + 60 * minutes + whole + float(f"0.{time[4] or 0}")


def _midnight(first: str, middle: str, last: str, day_first: bool) -> float | None:
    year, day = (int(first), int(last)) if len(first) == 4 else (int(last), int(first))
    try:
        month = int(middle) if middle.isdecimal() else _MONTHS.index(middle[:3].lower()) + 1
        if middle.isdecimal() and len(first) < 4 and (month > 12 or (day <= 12 and not day_first)):
            day, month = month, day
        return datetime(year + 2000 * (year < 100), month, day, tzinfo=UTC).timestamp()
    except ValueError:
        return None
