"""The formats of `--estimates`. docs/reference/results.md describes them."""

import re
import zipfile
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from estimator.models.description import Model
from shakeid.output.export.delimited import heading_line, number_lines
from shakeid.output.export.spool import Spool

FORMAT = 1
_FORMAT_KEY, _NAMES_KEY, _UNITS_KEY = _OURS = ("shakeid_format", "shakeid_names", "shakeid_units")


class Column(NamedTuple):
    unit: str
    place: int  # in a spool


Layout = dict[str, Column]


def columns_of(model: Model) -> Layout:
    """By name. An extra gives way to a state or a parameter that has its name."""
    own = [(item.name, item.unit) for item in model.states] + [(item.name, item.unit) for item in model.parameters]
    extras = list(zip(model.extras, model.extra_units, strict=True))
    named = [(name + end, unit) for group in (own, extras) for end in ("", "_sd") for name, unit in group]
    columns: Layout = {}
    for place, (name, unit) in enumerate([("time", "s"), *named]):
        columns.setdefault(name, Column(unit or "", place))
    return columns


def _places(columns: Layout) -> list[int]:
    return [column.place for column in columns.values()]


def _write_csv(file: BinaryIO, columns: Layout, spool: Spool) -> None:
    file.write(heading_line(columns))
    file.writelines(number_lines(piece[:, _places(columns)]) for piece in spool.pieces())


def _variables(columns: Layout, spool: Spool, allowed: Callable[[str], str], text: type) -> Iterator[tuple[str, Any]]:
    """The version, the true names and units, then each column under a name that the format allows."""
    yield _FORMAT_KEY, np.array(FORMAT)
    yield _NAMES_KEY, np.array(list(columns), dtype=text)
    yield _UNITS_KEY, np.array([column.unit for column in columns.values()], dtype=text)
    taken = set(_OURS) | {name for name in columns if allowed(name) == name}
    for name, values in zip(columns, spool.columns(_places(columns)), strict=True):
        key, copy = allowed(name), 1
        if key != name or key in _OURS:
            while key in taken:
                copy += 1
                key = f"{allowed(name)[:58]}_{copy}"
            taken.add(key)
        yield key, values


def _matlab_name(name: str) -> str:
    return re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII))[:63]


def _write_mat(file: BinaryIO, columns: Layout, spool: Spool) -> None:
    from scipy.io import savemat

    for key, values in _variables(columns, spool, _matlab_name, object):
        savemat(file, {key: values}, oned_as="column")  # it appends to an open file


def _write_npz(file: BinaryIO, columns: Layout, spool: Spool) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for key, values in _variables(columns, spool, lambda name: re.sub(r"[/\\:\0]", "_", name), str):
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, values, allow_pickle=False)


WRITERS = {".csv": _write_csv, ".mat": _write_mat, ".npz": _write_npz}
