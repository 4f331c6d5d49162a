"""Matrices that are sums of parameter × matrix. Each function takes a stack of parameter sets, one to a row."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimator.estimates import Array
from estimator.models.description import Value

Term = tuple[tuple[Value, ...], Any]  # factors, and the dense or sparse matrix that their product multiplies


class Coefficients:
    """Products of numbers and parameters."""

    def __init__(self, products: Sequence[Sequence[Value]], parameters: Sequence[str]) -> None:
        self.numbers = np.array([math.prod(f for f in own if not isinstance(f, str)) for own in products], float)
        unknowns = [[parameters.index(f) for f in own if isinstance(f, str)] for own in products]
        depth = max([1, *map(len, unknowns)])
        # Index -1 picks a padding 1.
        self.unknowns = np.array([own + [-1] * (depth - len(own)) for own in unknowns], int).reshape(-1, depth)
        self.used = {index for own in unknowns for index in own}

    def __call__(self, thetas: Array) -> Array:
        padded = np.concatenate([thetas, np.ones((*thetas.shape[:-1], 1))], axis=-1)
        return self.numbers * padded[..., self.unknowns].prod(axis=-1)


@dataclass(frozen=True, eq=False)
class MatrixSum:
    coefficients: Coefficients
    parts: Array  # (terms, size, size)

    @classmethod
    def of(cls, terms: Sequence[Term], parameters: Sequence[str], size: int) -> "MatrixSum":
        parts = np.array([matrix for _, matrix in terms], float).reshape(-1, size, size)
        return cls(Coefficients([factors for factors, _ in terms], parameters), parts)

    def __call__(self, thetas: Array) -> Array:
        return np.tensordot(self.coefficients(thetas), self.parts, 1)


def condense(K: Array, kept: int) -> Array:
    """T, such that T·x is the static shape in which the first `kept` motions are x and the others carry no load."""
    others = -np.linalg.solve(K[:, kept:, kept:], K[:, kept:, :kept])
    return np.concatenate([np.broadcast_to(np.eye(kept), (len(K), kept, kept)), others], axis=1)
