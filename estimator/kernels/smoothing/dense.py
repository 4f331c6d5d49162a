"""Products with the smoother's covariance, whose rows are whole packs."""

from typing import Any

from estimator.compiler.vectors import Vector, kernel, row_packs, scratch, total

from ..common.memory import LARGE, NO
from .smoother_memory import PACKS


@kernel
def times(P: Any, v: Vector, out: Vector) -> None:
    """out = P'·v, which for a covariance is P·v. v is numbers, and out is packs."""
    sums = scratch(PACKS, out[0])
    for k in range(PACKS):
        sums[k] = 0.0
    for m in range(NO):
        if not LARGE or v[m]:  # a tall frame's rows are mostly zeros
            for k in range(PACKS):
                sums[k] += v[m] * row_packs(P, m)[k]
    for k in range(PACKS):
        out[k] = sums[k]


@kernel
def dot(a: Vector, b: Vector) -> float:
    products = a[0] * b[0]
    for k in range(1, PACKS):
        products += a[k] * b[k]
    return total(products)
