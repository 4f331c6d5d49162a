"""HDF5, and MAT v7.3, which is HDF5 with MATLAB's attributes."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from replay.decoding import decode
from replay.formats.binary.arrays import MAX_DEPTH, Variable, gather
from replay.formats.binary.matlab_objects import add_objects
from replay.table import MAX_CHANNELS, Contents


def read(path: Path) -> Contents:
    with path.open("rb") as raw:
        joint = "." if raw.read(6) == b"MATLAB" else "/"
    # A logger may hold a lock on its file. MATLAB does not, and mat-io must open it with the same setting.
    file = h5py.File(path, "r", locking=None if joint == "." else False)  # closes with its last dataset
    contents = gather(path, _walk((), file, set()), joint)
    if "#subsystem#" in file:
        add_objects(
            path, contents, [name for name in file if not name.startswith("#") and _may_hold_object(file[name])]
        )
    return contents


def _may_hold_object(node: Any) -> bool:
    kind = _text(_attributes(node).get("MATLAB_class"))
    return kind in ("struct", "cell") or ("MATLAB_object_decode" in node.attrs and kind != "string")


def _walk(path: tuple[str, ...], node: Any, seen: set[Any]) -> Iterator[Variable]:
    """Datasets, and attributes that hold one number, since a rate may be among them."""
    attributes = _attributes(node)
    not_numbers = {"MATLAB_empty", "MATLAB_object_decode", "MATLAB_sparse"} & attributes.keys()
    if node.id in seen or len(path) > MAX_DEPTH or not_numbers or _text(attributes.get("MATLAB_class")) == "char":
        return
    seen.add(node.id)
    for name, value in attributes.items():
        if np.size(value) == 1:
            yield Variable((*path, name), np.asarray(value))
    if isinstance(node, h5py.Group):
        for name in node:
            if not name.startswith("#") and isinstance(node.get(name, getlink=True), h5py.HardLink):
                yield from _walk((*path, name), node[name], seen)
    elif isinstance(node, h5py.Dataset) and node.shape is not None:
        if h5py.check_ref_dtype(node.dtype) is None:
            units = (_text(value) for name, value in attributes.items() if name.lower() in ("unit", "units", "eu"))
            yield Variable(path, node, next(units, None))
        elif node.size <= MAX_CHANNELS:  # a MATLAB cell or struct array
            for number, reference in enumerate(np.ravel(node[()]), 1):
                if reference:
                    yield from _walk((*path[:-1], f"{path[-1]}[{number}]"), node.file[reference], seen)


def _attributes(node: Any) -> dict[str, Any]:
    attributes = {}
    for name in node.attrs:
        try:
            attributes[name] = node.attrs[name]
        except (OSError, TypeError):  # of a type that h5py cannot convert
            continue
    return attributes


def _text(value: Any) -> str | None:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return decode(value) if isinstance(value, bytes) else value if isinstance(value, str) else None
