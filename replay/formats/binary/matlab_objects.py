"""MATLAB's tables, timetables and timeseries, by mat-io, from either version of MAT file."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from daq.errors import InputError
from replay.formats.binary.arrays import MAX_DEPTH
from replay.formats.errors import needed
from replay.names import SECONDS_IN, time_unit
from replay.table import MAX_CHANNELS, MAX_SENSORS, Column, Contents, Table, check_channels, check_size

_SECOND = np.timedelta64(1, "s")


def add_objects(path: Path, contents: Contents, variables: list[str] | None = None) -> None:
    """Add the objects in these variables after the file's plain arrays, which stay readable if the objects are not."""
    try:
        matio = needed("matio", "matlab", "MATLAB tables, timetables and timeseries")
        check_size(path.stat().st_size)
        with warnings.catch_warnings(action="ignore"):
            saved = matio.load_from_mat(path, variable_names=variables, add_table_attrs=True)
            seen: set[int] = set()
            for name, value in saved.items():
                contents.tables += _walk(name, value, seen, contents.notes, 0)
    except InputError as error:
        contents.notes.append(f"Its objects are left out: {error}")
    except Exception as error:  # mat-io raises anything at all on a class or a version that it does not know
        cause = " ".join(str(error).split())[:100]
        contents.notes.append(f"Its objects cannot be read ({cause}), and are left out; save them as plain arrays.")


def _walk(name: str, value: Any, seen: set[int], notes: list[str], depth: int) -> Iterator[Table]:
    if id(value) in seen or depth > MAX_DEPTH:
        return
    if hasattr(value, "iloc") and hasattr(value, "columns"):
        yield _table(name, value)
    elif isinstance(properties := getattr(value, "properties", None), dict):
        seen.add(id(value))
        if value.classname == "timeseries":
            yield _timeseries(name, _properties(value))
            return
        # Simulink keeps its signals in objects of its own, such as Simulink.SimulationOutput.
        label = _text(properties.get("Name"))
        inner = [
            table
            for part in properties.values()
            for table in _walk(f"{name}.{label}" if label else name, part, seen, notes, depth + 1)
        ]
        if not inner and not depth:
            notes.append(f"'{name}' is a MATLAB {value.classname}, which is left out.")
        yield from inner
    elif isinstance(value, np.ndarray) and value.dtype.hasobject:
        for number, item in enumerate(np.asarray(value).ravel(order="F")[:MAX_CHANNELS], 1):
            place = name if value.size == 1 else f"{name}[{number}]"
            for field in value.dtype.names or ("",):
                yield from _walk(f"{place}.{field}".rstrip("."), item[field] if field else item, seen, notes, depth + 1)


def _table(name: str, frame: Any) -> Table:
    check_channels(len(frame.columns))
    units = frame.attrs.get("VariableUnits") or frame.attrs.get("varUnits") or []
    units = units if len(units) == len(frame.columns) else [""] * len(frame.columns)  # a matrix becomes several columns
    columns = [_column(name, str(key), frame[key].to_numpy(), unit) for key, unit in zip(frame, units, strict=True)]
    if frame.index.dtype.kind not in "mM":
        return Table(columns)
    clock = _column(name, str(frame.index.name or "Time"), frame.index.to_numpy(), "")
    return Table([clock, *columns], clock=clock)


def _column(table: str, name: str, values: Any, unit: str) -> Column:
    column = Column(f"{table}.{name}", values, unit or None, (name,))
    if values.dtype.kind in "mM":
        column.is_stamp, column.unit = values.dtype.kind == "M", "s"
        column.values = (values - np.datetime64("1970-01-01") if column.is_stamp else values) / _SECOND
    elif values.dtype.kind not in "fiubc":
        labels, codes = np.unique([_text(cell) for cell in values], return_inverse=True)
        column.values, column.is_text = codes, True
        column.labels = tuple(map(str, labels)) if len(labels) <= MAX_SENSORS else ()
    return column


def _timeseries(name: str, saved: dict[str, Any]) -> Table:
    """Even times are not stored: the metadata then have their start, step and count."""
    timing = _properties(saved.get("TimeInfo"))
    data = np.asarray(saved["Data"])
    stored = (np.ravel(owner["Time"]) for owner in (saved, timing) if "Time" in owner)
    times = next(stored, None)
    if times is None:
        start, step, count = (np.ravel(timing[key])[0] for key in ("Start", "Increment", "Length"))
        times = start + step * np.arange(int(count))
    # With more than two dimensions time is the last, and otherwise the first unless only the last fits.
    rows = data if data.ndim <= 2 and len(data) == len(times) else np.moveaxis(data, -1, 0)
    if len(rows) != len(times) or data.dtype.kind not in "fiubc":
        raise ValueError(f"the times and the data of '{name}' do not fit")
    channels = rows.reshape(len(times), -1, order="F").T
    check_channels(len(channels))
    stated = _text(timing.get("Units")) or "seconds"
    size = SECONDS_IN[unit] if (unit := time_unit(stated)) else {"days": 86400.0, "weeks": 604800.0}[stated]
    clock = Column(f"{name}.Time", times * size, "s")
    own = _properties(saved.get("DataInfo")).get("Units")
    unit, label = _text(_properties(own).get("Name", own)) or None, _text(saved.get("Name"))
    suffixes = [f"[{number}]" * (len(channels) > 1) for number in range(1, len(channels) + 1)]
    columns = [
        Column(name + suffix, values, unit, (name.rpartition(".")[2] + suffix, label + suffix))
        for suffix, values in zip(suffixes, channels, strict=True)
    ]
    return Table([clock, *columns], clock=clock)


def _properties(value: Any) -> dict[str, Any]:
    """Those that are not empty. Releases of MATLAB differ in whether a name ends in an underscore."""
    found = getattr(value, "properties", value)
    if isinstance(found, dict) and len(found) == 1:  # a class that saves itself as one struct
        found = next((part for part in found.values() if getattr(getattr(part, "dtype", None), "names", None)), found)
    if isinstance(found, np.ndarray) and found.dtype.names and found.size == 1:
        found = {key: found.flat[0][key] for key in found.dtype.names}
    items = found.items() if isinstance(found, dict) else ()
    return {key.rstrip("_"): part for key, part in items if getattr(part, "size", 1)}


def _text(value: Any) -> str:
    while isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value if isinstance(value, str) else ""
