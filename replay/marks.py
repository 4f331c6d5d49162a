"""The user's own notes and marks, which a recording stores among its notices."""

import re
from typing import Any

from replay.recording_file import NOTICES

MARK = "mark"  # the notices' type


def read_marks(file: Any, rate: float | None) -> list[str]:
    """Those of an open `TdmsFile`, each with its time."""
    names = "row", "type", "message"
    if not (rate and NOTICES in file and all(name in file[NOTICES] for name in names)):
        return []
    notices = zip(*(file[NOTICES][name][:] for name in names), strict=False)  # it may have been cut off
    return [f"Note at {row / rate:.2f} s: {text}" for row, kind, text in notices if kind == MARK]


def is_mark(note: str) -> bool:
    return bool(re.match(r"Note at -?[\d.]+ s: ", note))
