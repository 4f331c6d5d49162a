"""Keeps the matrix G(θ) of a model's `Product` up to date.

G takes a factorisation and an eigenvalue problem, which are too slow for every sample. So kernels hold G and its
derivatives at a point θ0, and θ0 follows the estimate. Whatever is linear in θ, such as a sum of stiffnesses, is exact
anywhere; the rest is out by a fraction of the square of the relative distance.
"""

import functools
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

import numpy as np

from estimator.compiler.vectors import padded
from estimator.estimates import Array
from estimator.models.description import Model, Product

STEP = 1e-6  # of a parameter, for G's derivatives
FLOOR = 0.1  # of a parameter's prior sd: distances are relative, down to this size
# θ0 is moved when the estimate is this far from it. The errors are then about 1e-3 and 1e-6 of G's curved part.
FAR, NEAR = 0.05, 0.002
FAR_EVERY, NEAR_EVERY = 32, 512  # samples, so that the work stays a small share of the filter's at any rate
MOST_EXACT = 256  # sets of parameters in one call; beyond that, sets within `CELL` of each other share a θ0
CELL = 0.02


def room_for(product: Product) -> int:
    """How many numbers a kernel holds: θ0, G, its derivatives, and where those were computed."""
    return 2 * len(product.parameters) + (len(product.parameters) + 1) * padded(product.rows) * len(product.operands)


def constants_of(code: ModuleType, model: Model, parameters: Array | None = None, *, slopes: bool = True) -> Array:
    """The generated functions' vector c, with θ0 at `parameters` or else at the guesses."""
    with np.errstate(all="ignore"):
        own = np.array(code.constants(np.array(model.constants)), dtype=float)
    if model.matrix is None:
        return own
    theta = np.array([item.guess for item in model.parameters], float) if parameters is None else parameters
    return np.concatenate([own, linearised(model, theta, slopes=slopes)])


def linearised(model: Model, theta: Array, *, slopes: bool = True) -> Array:
    """The end of c, as `estimator/kernels/common/product.py` lays it out. It is NaN where θ makes no structure."""
    product = model.equations.product
    assert product and model.matrix
    used = list(product.parameters)
    steps = STEP * _sizes(model, theta)[used if slopes else []]
    terms = _terms(model.matrix, np.asarray(theta, float).tobytes(), tuple(used), steps.tobytes())
    if not terms.ndim:
        return np.full(room_for(product), np.nan)
    end = np.zeros(room_for(product))
    end[: len(used)], end[len(used) : len(used) + len(terms)] = theta[used], terms
    end[len(end) - len(used) :] = theta[used]
    return end


@functools.lru_cache(maxsize=16)
def _terms(matrix: Callable[[Array], Array], point: bytes, used: tuple[int, ...], step_bytes: bytes) -> Array:
    steps = np.frombuffer(step_bytes)
    thetas = np.tile(np.frombuffer(point), (len(steps) + 1, 1))
    thetas[1 + np.arange(len(steps)), list(used[: len(steps)])] += steps
    try:
        with np.errstate(all="ignore"):
            G = matrix(thetas).transpose(0, 2, 1)
            G = np.pad(G, ((0, 0), (0, 0), (0, padded(G.shape[2]) - G.shape[2])))
            return np.concatenate([G[:1], (G[1:] - G[0]) / steps[:, None, None]]).ravel()
    except np.linalg.LinAlgError:
        return np.array(np.nan)


def _sizes(model: Model, theta: Array) -> Array:
    return np.maximum(np.abs(theta), [FLOOR * item.sd for item in model.parameters])


def follow_parameters(run: Callable[..., int], model: Model, s: Any) -> Callable[..., int]:
    """A filter's kernel `run(memory, rows, …, out)`, which now also moves the θ0 in its memory `s`.

    It does so at fixed sample numbers, so the estimates do not depend on how the rows are split among calls.
    """
    product = model.equations.product
    if not (product and product.parameters):
        return run
    used, end = list(product.parameters), s.c[-room_for(product) :]
    theta, floors = s.z[len(model.states) : len(model.names)], _sizes(model, np.zeros(len(model.parameters)))[used]

    def following(memory: Any, rows: Array, *rest: Array) -> int:
        done = 0
        while done < len(rows):
            count = int(s.count)
            if (first := count == s.first) or count % FAR_EVERY == 0:
                allowed = 0.0 if first else NEAR if count % NEAR_EVERY == 0 else FAR
                now = theta[used]
                moved = (np.abs(now - end[-len(used) :]) > allowed * np.maximum(np.abs(now), floors)).any()
                if moved and np.isfinite(fresh := linearised(model, theta)).all():
                    end[:] = fresh
            piece = rows[done : done + FAR_EVERY - count % FAR_EVERY]
            taken = run(memory, piece, *rest[:-1], rest[-1][done:])
            done += taken
            if s.flags or taken < len(piece):
                break
        return done

    return following


def groups(model: Model, thetas: Array) -> Iterator[np.ndarray]:
    """The rows of `thetas` that can share a θ0, group by group."""
    assert model.equations.product
    used = list(model.equations.product.parameters)
    keys = thetas[:, used]
    if (keys == keys[:1]).all():
        yield np.arange(len(keys))
        return
    labels = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    if labels.max() >= MOST_EXACT:
        cells = np.round(np.arcsinh(keys / _sizes(model, 0 * thetas[0])[used]) / CELL)
        labels = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(labels, kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
