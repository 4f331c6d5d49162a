"""Named arrays, as MAT, HDF5 and NumPy files hold them, sorted into tables."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from replay.formats.errors import naming_file
from replay.names import folded, names_time, split_unit
from replay.table import Column, Contents, Table, check_channels
from replay.timing.clock import time_column

MAX_DEPTH = 16
_RATES = re.compile(r"fs|sr|rate|(sample|sampling)(rate|freq|frequency)(hz)?")
_PERIODS = re.compile(r"dt|ts|deltat|timestep|(sample|sampling)(time|period|interval)")


@dataclass(frozen=True)
class Variable:
    path: tuple[str, ...]
    array: Any  # has a shape and a dtype, and is read by indexing
    unit: str | None = None
    field: str | None = None  # of a structured array


@dataclass(frozen=True)
class _Line:
    """One row or column of an array that may be on disk."""

    file: Path
    variable: Variable
    index: tuple[int, ...]
    axis: int

    def __len__(self) -> int:
        return int(self.variable.array.shape[self.axis])

    def __getitem__(self, rows: slice) -> NDArray[Any]:
        with naming_file(self.file):
            values = self.variable.array[(*self.index[: self.axis], rows, *self.index[self.axis + 1 :])]
        if self.variable.field:
            return values[self.variable.field]
        return values["real"] + 1j * values["imag"] if values.dtype.names else values


def gather(file: Path, variables: Iterable[Variable], joint: str) -> Contents:
    """Arrays of one length share a table, unless they lie under different time vectors. `joint` joins a path."""
    scalars: dict[tuple[str, ...], float] = {}
    found: list[tuple[tuple[str, ...], Column]] = []
    notes = []
    for variable in (part for whole in variables for part in _fields(whole)):
        shape = variable.array.shape or ()
        if math.prod(shape) == 1:
            value = np.ravel(variable.array[()][variable.field] if variable.field else variable.array[()])[0]
            if np.isrealobj(value) and not value.dtype.names:
                scalars[variable.path] = float(value)
        elif sum(size > 1 for size in shape) > 2:
            notes.append(f"'{joint.join(variable.path)}' has more than two dimensions, and is left out.")
        elif math.prod(shape):
            found += [(variable.path[:-1], column) for column in _columns(file, variable, joint)]
            check_channels(len(found))
    timed = {(parent, len(column.values)) for parent, column in found if names_time(column.name)}
    groups = defaultdict(list)
    for parent, column in found:
        rows = len(column.values)
        clock = next((parent[:n] for n in range(len(parent), -1, -1) if (parent[:n], rows) in timed), None)
        stated = _stated_rate((*parent, column.aliases[-1]), scalars)
        groups[rows, clock, None if clock is not None else stated].append(column)
    tables = []
    for (_, _, stated), columns in groups.items():
        tables.append(Table(columns, stated[1] if stated else None))
        if stated and time_column(tables[-1]) is None:
            notes.append(f"its rate of {stated[1]:g} Hz is taken from '{joint.join(stated[0])}'.")
    return Contents(tables, list(dict.fromkeys(notes)))


def _fields(variable: Variable) -> list[Variable]:
    """Its numeric parts."""
    dtype = variable.array.dtype
    if dtype.kind in "fiubc" or dtype.names == ("real", "imag"):
        return [variable]
    names = [name for name in dtype.names or () if dtype[name].kind in "fiubc"]
    return [Variable((*variable.path, name), variable.array, None, name) for name in names]


def _columns(file: Path, variable: Variable, joint: str) -> list[Column]:
    """Time runs along the longer side of a matrix."""
    shape = variable.array.shape
    axis = int(np.argmax(shape))
    others = [1 if at == axis else size for at, size in enumerate(shape)]
    check_channels(count := math.prod(others))
    whole = joint.join(variable.path)
    name, unit = split_unit(whole) if joint != "/" or whole.endswith((")", "]")) else (whole, None)
    leaf = variable.path[-1] if variable.path else ""
    columns = []
    for number, index in enumerate(np.ndindex(*others), 1):
        suffix = f"[{number}]" if count > 1 else ""
        column = Column(name + suffix, _Line(file, variable, index, axis), variable.unit or unit, named=count == 1)
        column.aliases = (whole + suffix, leaf + suffix, leaf) if count == 1 else (leaf + suffix, leaf)
        if not name:
            column.name, column.named = f"column {number}", False
        columns.append(column)
    return columns


def _stated_rate(path: tuple[str, ...], scalars: dict[tuple[str, ...], float]) -> tuple[tuple[str, ...], float] | None:
    """The nearest scalar or attribute with a name such as fs or dt, and the rate that it means."""
    for depth in range(len(path), -1, -1):
        for where, value in scalars.items():
            if where and where[:-1] == path[:depth] and 1e-9 < value < 1e9:
                if _RATES.fullmatch(folded(where[-1])):
                    return where, value
                if _PERIODS.fullmatch(folded(where[-1])) and value < 1:
                    return where, 1 / value
    return None
