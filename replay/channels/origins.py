"""Where a record's columns come from: a file, or a DataFrame or dictionary of arrays that is already in memory."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from daq.errors import InputError
from replay.formats import read_file
from replay.names import names_time, split_unit
from replay.options import Options, options_for
from replay.table import Column, Contents, Table, check_channels


class Loaded(NamedTuple):
    """What a file holds. For data in memory, `path` is only what messages call it."""

    path: Path
    contents: Contents


Origin = Path | Loaded


def load(origins: Iterable[Origin], options: Sequence[Options] = ()) -> list[Loaded]:
    """Each one once, in order."""
    found: dict[object, Loaded] = {}
    for origin in origins:
        if isinstance(origin, Loaded):
            found[id(origin)] = origin
        elif (path := Path(origin)) not in found:
            found[path] = Loaded(path, read_file(path, options_for(path, options)))
    return list(found.values())


def name_of(origin: Origin) -> str:
    return str(origin.path if isinstance(origin, Loaded) else origin)


def origin_of(data: Any, rate: float | None = None, label: str = "data") -> Origin:
    """A file's path, or named columns. `rate` is for columns with no clock of their own."""
    if rate is not None and not 0 < rate < math.inf:
        raise InputError(f"rate is {rate:g}. Give the sample rate, in Hz.")
    if isinstance(data, str | os.PathLike):
        return Path(data)
    columns = [_column(label, name, values) for name, values in _named_arrays(data, label)]
    units = getattr(data, "units", None) if isinstance(data, Mapping) else getattr(data, "attrs", {}).get("units")
    for column in columns if isinstance(units, Mapping) else ():  # as `shakeid.read` leaves them
        column.unit = column.unit or (units or {}).get(column.name)
    check_channels(len(columns))
    if not any(len(column.values) and not column.is_text for column in columns):
        raise InputError(f"{label}: it holds no readings.")
    if other := next((column for column in columns if len(column.values) != len(columns[0].values)), None):
        lengths = f"'{columns[0].name}' has {len(columns[0].values)} readings and '{other.name}' {len(other.values)}"
        raise InputError(f"{label}: {lengths}. Give columns of one length, with NaN for a missing reading.")
    return Loaded(Path(label), Contents([Table(columns, rate)]))


def _named_arrays(data: Any, label: str) -> list[tuple[str, Any]]:
    if names := getattr(getattr(data, "dtype", None), "names", None):
        return [(name, data[name]) for name in names]
    if not hasattr(data, "items") or getattr(data, "ndim", 2) != 2:
        cure = "Give a file's path, a DataFrame, or a dictionary of arrays by channel name."
        raise InputError(f"{label}: the columns of this {type(data).__name__} have no names. {cure}")
    named = [(str(name), values) for name, values in data.items()]
    index = getattr(data, "index", None)
    if index is not None and not any(names_time(split_unit(name)[0]) for name, _ in named):
        if index.dtype.kind in "mM":
            named.insert(0, ("time", index))
        elif names_time(split_unit(str(index.name))[0]):
            named.insert(0, (str(index.name), index))
    return named


def _column(label: str, heading: str, given: Any) -> Column:
    name, unit = split_unit(heading)
    kind = getattr(getattr(given, "dtype", None), "kind", "")
    if kind in ("m", "M") and len(given):
        times = np.asarray(given, f"{kind}8[ns]")
        return Column(name, (times - times[0]) / np.timedelta64(1, "s"), "s", (heading,))
    try:
        if hasattr(given, "isna") and kind != "c":  # pandas has missing values of its own
            given = given.to_numpy(float, na_value=np.nan)
        values: Any = np.ma.filled(np.ma.asarray(given, complex if np.iscomplexobj(given) else float), np.nan)
    except (TypeError, ValueError):
        return Column(name, np.full(len(np.atleast_1d(given)), np.nan), is_text=True)
    if not values.ndim or values.size != max(values.shape):
        raise InputError(f"{label}: '{heading}' has shape {values.shape}. Give one reading for each sample.")
    return Column(name, values.ravel(), unit, (heading,))
