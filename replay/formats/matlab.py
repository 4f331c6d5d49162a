"""MAT files up to version 7, by SciPy. Version 7.3 is HDF5."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatlabOpaque

from replay.formats.arrays import MATLAB_OBJECTS, MAX_DEPTH, Variable, gather
from replay.table import MAX_CHANNELS, Contents, check_size


def read(path: Path) -> Contents:
    check_size(path.stat().st_size)
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        saved = {name: value for name, value in loadmat(file).items() if not name.startswith("__")}
    contents = gather(path, (part for name, value in saved.items() for part in _walk((name,), value)), ".")
    if any(isinstance(value, MatlabOpaque) for value in saved.values()):
        contents.notes.append(MATLAB_OBJECTS)
    return contents


def _walk(path: tuple[str, ...], value: Any) -> Iterator[Variable]:
    """The arrays inside structs and cells."""
    if not isinstance(value, np.ndarray) or isinstance(value, MatlabOpaque) or len(path) > MAX_DEPTH:
        return
    if not value.dtype.hasobject:
        yield Variable(path, value)
        return
    for number, item in enumerate(value.ravel(order="F")[:MAX_CHANNELS], 1):
        place = path if value.size == 1 else (*path[:-1], f"{path[-1]}[{number}]")
        if value.dtype.names:
            for name in value.dtype.names:
                yield from _walk((*place, name), item[name])
        else:
            yield from _walk(place, item)
