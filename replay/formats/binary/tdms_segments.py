"""How a TDMS channel's properties change from segment to segment. npTDMS itself gives only their last values."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np
from nptdms.reader import TdmsReader

WATCHED = ("wf_increment", "wf_start_time", "wf_start_offset", "unit_string", "NI_Scale[")
_SAME_STEP = 1e-4  # the share by which two writings of one time step may differ

Changes = dict[int, dict[str, Any]]  # by the row from which they hold


class _Watcher(TdmsReader):
    """Hooks the two steps in which npTDMS takes in a segment: first its counts, and then its properties."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        self.changes: dict[str, Changes] = defaultdict(dict)
        self._rows: dict[str, int] = {}

    def _update_object_metadata(self, *arguments: Any, **keywords: Any) -> None:
        self._rows = {path: known.num_values for path, known in self.object_metadata.items()}
        super()._update_object_metadata(*arguments, **keywords)

    def _update_object_properties(self, properties: Any, *_: Any, **__: Any) -> None:
        for path, pairs in (properties or {}).items():
            known = self.object_metadata[path].properties
            for key, value in pairs:
                value = value.as_datetime64() if hasattr(value, "as_datetime64") else value
                if key.startswith(WATCHED) and known.get(key) != value and value == value:
                    known[key] = self.changes[path].setdefault(self._rows.get(path, 0), {})[key] = value


def changes_in(file: BinaryIO) -> dict[str, Changes]:
    """By each channel's path."""
    file.seek(0)
    watcher = _Watcher(file)
    watcher.read_metadata()
    return watcher.changes


@dataclass
class History:
    first: dict[str, Any] = field(default_factory=dict)  # the start, where later segments have written over it
    skips: dict[int, int] = field(default_factory=dict)
    fault: str | None = None  # what it does, and the cure


def history(changes: Changes, rows: int, period: float | None) -> History:
    """`period` is in seconds. A property that is set only once, or after the last row, holds for every row."""
    found, now, starts = History(), dict[str, Any](), {}
    for row, changed in changes.items():
        if row >= rows and not found.first:
            break
        for key, value in changed.items() if row < rows else ():
            if key in now and not key.startswith("wf_start") and not _same(key, now[key], value):
                what = "its rate (wf_increment)" if key == "wf_increment" else f"its {key}"
                cure = "Save each part as a channel or a file of its own."
                return History(fault=f"changes {what} from {now[key]} to {value} at row {row + 1}. {cure}")
        if row < rows and (not row or now.keys() & changed.keys() & {"wf_start_time", "wf_start_offset"}):
            if row and not found.first:
                found.first = {key: now[key] for key in ("wf_start_time", "wf_start_offset") if key in now}
            starts[row] = now | changed
        now |= changed
        if not found.first:
            starts[0] = now.copy()
    if period and len(starts) > 1:
        _find_pauses(found, starts, period)
    return found


def _same(key: str, old: Any, new: Any) -> bool:
    if key == "wf_increment" and isinstance(old, int | float) and isinstance(new, int | float):
        return old == 1 or math.isclose(old, new, rel_tol=_SAME_STEP)  # LabVIEW writes 1 when it does not know
    return not old and key == "unit_string"


def _find_pauses(found: History, starts: dict[int, dict[str, Any]], period: float) -> None:
    rows = np.array(sorted(starts))
    moments = [starts[row].get("wf_start_time") for row in rows]
    times = np.array([float(starts[row].get("wf_start_offset", 0)) for row in rows])
    if all(isinstance(moment, np.datetime64) for moment in moments):
        times += (np.array(moments) - moments[0]) / np.timedelta64(1, "s")
    extras = np.diff(times) / period - np.diff(rows)
    if len(back := np.flatnonzero(np.diff(times) < 0)):
        found.fault = f"starts again at an earlier time at row {rows[back[0] + 1] + 1}. Save each test by itself."
        return
    # A PC's stamps scatter. Segments cannot overlap, so those that seem to show by how much.
    scatter = 2 * max(-extras.min(), 0)
    found.skips = {int(row): round(extra) for row, extra in zip(rows[1:], extras, strict=True) if extra > 0.5 + scatter}
