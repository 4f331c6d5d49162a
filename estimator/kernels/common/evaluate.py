"""Lets Python call the functions of a model that has matrices, whose loops would be too slow as plain Python."""

from typing import Any

from numba import types

from estimator.compiler.vectors import entry, row, view

from ..model import function_by_number

_table = types.float64[:, ::1]


@entry(types.void(types.intp, _table, _table, types.float64[::1], _table))
def run(number: int, z: Any, u: Any, c: Any, out: Any) -> None:
    """The function `FUNCTIONS[number]`, for each row of z and u."""
    for i in range(len(z)):
        function_by_number(number, row(z, i), row(u, i), view(c), row(out, i))
