"""Sensors that share one table, with a column that says whose each row is."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from replay.names import folded
from replay.options import NONE, columns_named
from replay.spool import Spool, Spooled
from replay.table import MAX_SENSORS, ROWS_AT_ONCE, Column, Contents, Table, check_channels
from replay.timing.clock import is_time

_THING = r"(sensor|node|device|imu|mpu|board|module|channel|chan|ch|station)"
_SURE = re.compile(rf"{_THING}(id|no|nr|num|number|name|index|type|addr|address)|node|device|addr|address|mac")
_LIKELY = re.compile(rf"{_THING}|id|type|name|tag|source|variable|axis|location")
_LOOKED_AT = 4096  # rows


def names_sensor(name: str) -> bool:
    return bool(_SURE.fullmatch(plain := re.sub(r"\W", "", folded(name))) or _LIKELY.fullmatch(plain))


def separate_sensors(contents: Contents, given: str | None) -> None:
    """Replace each such table with one for each sensor. `given` is the user's `sensor_column`."""
    if given == NONE or contents.is_recording:
        return
    chosen = columns_named(given, contents.columns, "sensor_column") if given else None
    tables = []
    for table in contents.tables:
        if chosen is not None:
            ids = next((column for column in table.columns if any(column is one for one in chosen)), None)
        elif table.timed_by_header or table.frequencies is not None:
            ids = None
        else:
            ids = next((column for column in table.columns if _tells_sensors(column, table)), None)
        tables += [table] if ids is None else _separated(table, ids, contents.notes)
    contents.tables = tables


def _tells_sensors(column: Column, table: Table) -> bool:
    if column.unit or column.is_stamp or (column.is_text and not column.labels):
        return False
    ids = column.read(0, _LOOKED_AT)
    named = names_sensor(column.name)
    if named and len(ids) == _LOOKED_AT and (ids == ids[0]).all():  # each sensor's rows may come together
        ids = np.concatenate([piece[:: len(column.values) // _LOOKED_AT] for piece in column.pieces()])
    if ids.dtype.kind == "c" or len(known := ids[~np.isnan(ids)]) < max(0.9 * len(ids), 6) or (known % 1).any():
        return False
    kinds = len(np.unique(known))
    if not 1 < kinds <= min(MAX_SENSORS, len(known) / 3):
        return False
    if _SURE.fullmatch(re.sub(r"\W", "", folded(column.name))):
        return True
    changes = np.flatnonzero(np.diff(known))
    if len(changes) < 20:
        return named and len(changes) == kinds - 1 and _time_goes_back(table)
    # A counter that starts again also takes turns, and a switch also changes with the readings. An id does both.
    pairs = np.unique(np.column_stack([known[:-1], known[1:]])[changes], axis=0, return_counts=True)[1]
    in_turn = len(changes) > 0.8 * len(known) and np.sort(pairs)[-kinds:].sum() > 0.8 * len(changes)
    if in_turn and (column.is_text or (named and kinds <= 8)):
        return True
    mixed = len(changes) > 0.3 * len(known)
    return (in_turn or (mixed and column.is_text) or named) and _smoother_apart(ids, column, table)


def _time_goes_back(table: Table) -> bool:
    clock = next(filter(is_time, table.columns), None)
    return clock is not None and any((np.diff(piece) < 0).any() for piece in clock.pieces())


def _smoother_apart(ids: NDArray[np.float64], column: Column, table: Table) -> bool:
    """Whether some reading is much nearer to the last of its own id than to the row before it."""
    order = np.argsort(ids, kind="stable")
    rows, own = order[1:], order[:-1]
    apart = (ids[rows] == ids[own]) & (rows - own > 1)
    rows, own = rows[apart], own[apart]
    for other in table.columns:
        if other is not column and not other.is_text and len(values := other.read(0, len(ids))) == len(ids):
            near, far = (np.nansum(np.abs(values[rows] - values[before])) for before in (own, rows - 1))
            if 0 < near < 0.5 * far:
                return True
    return False


def _separated(table: Table, ids: Column, notes: list[str]) -> list[Table]:
    columns = [column for column in table.columns if column is not ids and not column.is_text]
    spools: dict[float, Spool] = {}
    unclaimed = 0
    for start in range(0, len(ids.values), ROWS_AT_ONCE):
        owners = ids.read(start, start + ROWS_AT_ONCE).real
        rows = np.column_stack([column.read(start, start + ROWS_AT_ONCE).real for column in columns])
        unclaimed += int(np.isnan(owners).sum())
        for owner in np.unique(owners[~np.isnan(owners)]).tolist():
            if owner not in spools:
                spools[owner] = Spool(len(columns), float)
                check_channels(len(spools) * len(columns))
                if len(spools) > MAX_SENSORS:
                    raise InputError(f"'{ids.name}' names over {MAX_SENSORS} sensors. Check `sensor_column`.")
            spools[owner].append(rows[owners == owner])
    if not spools:
        raise InputError(f"'{ids.name}' names no sensors, or over {MAX_SENSORS}. Check `sensor_column`.")
    tables, labels = [], []
    for owner, spool in sorted(spools.items()):
        labels.append(label := ids.labels[int(owner)] if ids.labels else f"{owner:.15g}")
        own = [
            replace(each, name=f"{label}/{each.name}", aliases=(each.name,), values=Spooled(spool, at, spool.rows))
            for at, each in enumerate(columns)
        ]
        clock = next((new for new, old in zip(own, columns, strict=True) if old is table.clock), None)
        tables.append(replace(table, columns=own, clock=clock))
    notes.append(
        f"its rows are interleaved: '{ids.name}' tells {len(tables)} sensors apart ({', '.join(labels)}), and each is "
        "read by itself. If that is wrong, set `sensor_column` to none."
    )
    if unclaimed:
        notes.append(f"{unclaimed} row(s) name no sensor, and are left out.")
    if table.rate and not any(map(is_time, columns)):
        notes.append(f"the stated {table.rate:g} Hz is taken to be each sensor's rate, not that of the rows.")
    return tables
