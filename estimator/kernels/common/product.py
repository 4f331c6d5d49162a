"""The product m = G(θ)·w of a model that has matrices, and the dense rows that it gives a Jacobian.

From PRODUCT_AT on, c holds a point θ0, then G(θ0), then G's derivative by each parameter, each column by column,
and last the point at which those derivatives were taken. A column has NM entries, padded with zeros to whole packs.
`estimator.compiler.linearisation` keeps θ0 near the estimate, and `recentre` may slide it along the same tangent.
"""

from typing import Any

import numpy as np

from estimator.compiler.vectors import LANES, Vector, across, is_zero, kernel, per_pack, scratch, spliced

from ..model import (
    DENSE_WIDTH,
    NM,
    NW,
    OPERAND_PATTERN,
    PRODUCT_AT,
    PRODUCT_PARAMETERS,
    operand_jacobian,
    operands,
)

NG = len(PRODUCT_PARAMETERS)
TERMS = NG + 1
SIZE = NM * NW
FIRST = PRODUCT_AT + NG
ORIGIN = FIRST + TERMS * SIZE
NE = len(OPERAND_PATTERN)
PLACES = np.array([*PRODUCT_PARAMETERS, 0], dtype=np.intp)  # numba has no empty constants
OPERAND_PLACES = np.array(OPERAND_PATTERN, dtype=np.intp)
ROOM = NM * DENSE_WIDTH
HEAVY = TERMS * SIZE > 2000  # below this, a test for terms to skip costs more than it saves


@kernel
def _weights(z: Vector, c: Vector, out: Vector) -> int:
    """1, and then θ − θ0. Returns how many of these count."""
    out[0], centred = 1.0, HEAVY
    for p in range(NG):
        out[p + 1] = z[PLACES[p]] - c[PRODUCT_AT + p]
        centred &= is_zero(out[p + 1])
    return 1 if centred else TERMS


@kernel
def recentre(z: Vector, c: Vector) -> None:
    """Move θ0 to z's parameters, so that every product until they next change needs only its first term."""
    weights, G = scratch(TERMS, z[0]), across(c, FIRST, z[0])
    near = HEAVY  # the way back from a diverged estimate would lose G's digits
    for p in range(NG):
        near &= abs(z[PLACES[p]] - c[ORIGIN + p]) <= abs(c[ORIGIN + p])
    if near and _weights(z, c, weights) > 1:
        for n in range(SIZE // LANES):
            entry = G[n]
            for p in range(1, TERMS):
                entry += weights[p] * G[p * (SIZE // LANES) + n]
            G[n] = entry
        for p in range(NG):
            c[PRODUCT_AT + p] = z[PLACES[p]]


@spliced
def multiply(z: Vector, u: Vector, c: Vector, first: int, stop: int, m: Vector) -> None:
    """Rows `first` to `stop` of m, which are whole packs."""
    w, weights, step = scratch(NW, z[0]), scratch(TERMS, z[0]), per_pack(z[0])
    operands(z, u, c, w)
    terms = _weights(z, c, weights)
    rows, count = across(m, first, z[0]), (stop - first) // step
    for i in range(count):
        rows[i] = 0.0
    for p in range(terms):
        for k in range(NW):
            column, factor = across(c, FIRST + p * SIZE + k * NM + first, z[0]), weights[p] * w[k]
            for i in range(count):
                rows[i] += column[i] * factor


@kernel
def matrix_entry(z: Vector, c: Vector, at: int) -> Any:
    """G's entry number `at`, counted column by column."""
    weights = scratch(TERMS, z[0])
    _weights(z, c, weights)
    value = weights[0] * c[FIRST + at]
    for p in range(1, TERMS):
        value += weights[p] * c[FIRST + p * SIZE + at]
    return value


@spliced
def differentiate(z: Vector, u: Vector, c: Vector, first: int, stop: int, D: Vector) -> None:
    """D[j·NM + i] is the derivative of m[i] by z[j], for rows `first` to `stop`, which are whole packs."""
    w, dw, weights = scratch(NW, z[0]), scratch(NE, z[0]), scratch(TERMS, z[0])
    operands(z, u, c, w)
    operand_jacobian(z, u, c, dw)
    terms = _weights(z, c, weights)
    count = (stop - first) // per_pack(z[0])
    for n in range(ROOM):
        D[n] = 0.0
    for n in range(NE):
        rows = across(D, OPERAND_PLACES[n, 1] * NM + first, z[0])
        for p in range(terms):
            column = across(c, FIRST + p * SIZE + OPERAND_PLACES[n, 0] * NM + first, z[0])
            factor = weights[p] * dw[n]
            for i in range(count):
                rows[i] += column[i] * factor
    for p in range(NG):
        rows = across(D, PLACES[p] * NM + first, z[0])
        for k in range(NW):
            column = across(c, FIRST + (p + 1) * SIZE + k * NM + first, z[0])
            for i in range(count):
                rows[i] += column[i] * w[k]


@kernel
def chain(D: Vector, partials: Vector, links: Any, direct: Any, rows: int, J: Vector) -> None:
    """The chain rule, for a Jacobian's `rows` dense rows, which J holds column by column.

    `partials` has a derivative by m for each (row, place in m) of `links`, then one by z for each place in `direct`.
    """
    for n in range(rows * DENSE_WIDTH):
        J[n] = 0.0
    for n in range(len(links)):
        for j in range(DENSE_WIDTH):
            J[j * rows + links[n, 0]] += partials[n] * D[j * NM + links[n, 1]]
    for n in range(len(direct) - 1):
        J[direct[n]] += partials[len(links) + n]


@spliced
def accumulate(
    J: Vector, rows: int, first: int, stop: int, d: Vector, start: int, end: int, skip: int, t: Vector
) -> None:
    """Add columns `start` to `end` of dense rows `first` to `stop`, times d, to t. Column j's factor is d[j − skip]."""
    for j in range(start, end):
        factor = d[j - skip]
        for i in range(first, stop):
            t[i] += J[j * rows + i] * factor
