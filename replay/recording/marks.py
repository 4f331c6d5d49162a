"""The user's own notes and new baselines, which a recording stores among its notices."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from daq.blocks import Block, Notice
from replay.recording.file import NOTICES

MARK, BASELINE = "mark", "baseline"  # the notices' types
NEW_BASELINE = "Set baseline: the specimen counts as healthy from here, and its next motion is the baseline."


def _notices(file: Any, wanted: str) -> list[tuple[int, str]]:
    names = "row", "type", "message"
    if not (NOTICES in file and all(name in file[NOTICES] for name in names)):
        return []
    notices = zip(*(file[NOTICES][name][:] for name in names), strict=False)  # it may have been cut off
    return [(int(row), text) for row, kind, text in notices if kind == wanted]


def read_marks(file: Any, rate: float | None) -> list[str]:
    """Those of an open `TdmsFile`, each with its time."""
    return [f"Note at {row / rate:.2f} s: {text}" for row, text in _notices(file, MARK)] if rate else []


def read_baselines(file: Any) -> list[int]:
    """The rows of an open `TdmsFile` before which Set baseline was pressed."""
    return [row for row, _ in _notices(file, BASELINE)]


def time_of_mark(note: str) -> float | None:
    """None for a note that is not the user's own."""
    return float(found[1]) if (found := re.match(r"Note at (-?\d+\.\d+) s: ", note)) else None


def is_mark(note: str) -> bool:
    return time_of_mark(note) is not None


def with_baselines(blocks: Iterable[Block], samples: Iterable[int]) -> Iterator[Block]:
    """The blocks as the run gave them, with the notice of Set baseline before each of these samples."""
    waiting = deque(samples)
    for block in blocks:
        while waiting and waiting[0] <= block.end:
            before, block = block.split(sample := waiting.popleft())
            yield replace(before, notices=(*before.notices, Notice(BASELINE, sample, NEW_BASELINE)))
        yield block
