"""MAT files up to version 7, by SciPy. Version 7.3 is HDF5."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatlabOpaque

from replay.formats.binary.arrays import MAX_DEPTH, Variable, gather
from replay.formats.binary.matlab_objects import add_objects
from replay.table import MAX_CHANNELS, MAX_LOADED_BYTES, Contents, check_size

_HEADER = 128  # bytes
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CONTAINERS, _SPARSE, _PLAIN_CLASSES = (1, 2, 3), 5, range(4, 16)
_COMPLEX = 0x800


def load_variables(path: Path) -> dict[str, Any]:
    return {name: value for name, value in _load(path).items() if not name.startswith("__")}


def _load(path: Path) -> dict[str, Any]:
    check_size(path.stat().st_size)
    data = path.read_bytes()
    if 0 not in data[:4]:  # version 4 has no elements
        _check(memoryview(data)[_HEADER:], "<" if data[126:128] == b"IM" else ">", 0)
    with warnings.catch_warnings(action="ignore"):
        return loadmat(io.BytesIO(data))


def read(path: Path) -> Contents:
    saved = _load(path)
    plain = (part for name, value in saved.items() if not name.startswith("__") for part in _walk((name,), value))
    contents = gather(path, plain, ".")
    if (objects := saved.get("__function_workspace__")) is not None:  # a MAT file of its own, with a short header
        data = objects.tobytes()
        _check(memoryview(data)[8:], "<" if data[2:4] == b"IM" else ">", 0)
        add_objects(path, contents)
    return contents


def _check(data: memoryview, order: str, depth: int) -> None:
    """Walk the tagged elements, because SciPy trusts their types and crashes the process on a damaged one."""
    types: list[int] = []
    at = flags = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        kind, size = (kind & 0xFFFF, 0) if kind >> 16 else (kind, size)  # a small element sits inside its tag
        body = data[at + 8 : at + 8 + size]
        if len(body) < size or depth > 4 * MAX_DEPTH:
            raise ValueError("a variable is incomplete")
        if kind == _COMPRESSED:
            check_size(struct.unpack_from(f"{order}I", zlib.decompressobj().decompress(body[:4096], 8), 4)[0])
            _check(memoryview(zlib.decompressobj().decompress(body, MAX_LOADED_BYTES)), order, depth)
        elif kind == _MATRIX:
            _check(body, order, depth + 1)
        elif kind not in _NUMBER_TYPES:
            raise ValueError(f"an element has the unknown type {kind}")
        elif depth and not types:
            flags = struct.unpack_from(f"{order}I", body)[0]
        elif len(types) == 1 and flags & 0xFF in _CONTAINERS and _count(body, order) > len(data):
            raise ValueError("a cell or struct claims more items than it holds")
        types.append(kind)
        at += 8 + size + (-size % 8 if kind != _COMPRESSED else 0)
    # A plain array is its flags, shape, name and values, and no more arrays.
    parts = 4 + bool(flags & _COMPLEX) + 2 * (flags & 0xFF == _SPARSE)
    if flags & 0xFF in _PLAIN_CLASSES and (len(types) < parts or not _NUMBER_TYPES.issuperset(types)):
        raise ValueError("an array lacks its values")


def _count(shape: memoryview, order: str) -> float:
    return float(np.prod(np.frombuffer(shape, f"{order}u4"), dtype=float))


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
