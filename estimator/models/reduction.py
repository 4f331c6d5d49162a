"""Finds a few shapes that stand for a large sparse model, around the guessed parameters, and what they miss."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from estimator.errors import ModelError
from estimator.estimates import TINY, Array
from estimator.models.description import Parameter
from estimator.models.elements import Element
from estimator.models.sums import Coefficients, Term

MAX_SIZE = 20_000  # degrees of freedom
MAX_KEPT = 60  # degrees of freedom or modes that a filter follows; its work grows with their cube
MAX_CORRECTIONS = 80  # further shapes, which follow the kept ones
DENSE = 300  # up to this size, a dense eigenvalue solver is the quicker
TRIALS = 40  # sets of parameters from which the corrections are found, at the most
WIDEST = 3.0  # the factor by which a trial's parameter may differ from its guess
NEGLIGIBLE = 1e-4  # of a shape's strain; leaving it out moves a frequency by its square
SINGULAR = 1e-13  # a pivot, as a share of its diagonal entry


@dataclass(frozen=True)
class System:
    """M·x'' + C·x' + K·x = forces − M·base·(the table's acceleration). The terms' matrices are sparse."""

    stiffness: Sequence[Term]
    mass: Sequence[Term]
    dampers: Sequence[Term]
    parameters: Sequence[str]

    def with_elements(self, elements: Sequence[Element]) -> Self:
        """With what they add in small motion."""

        def outer(weights: Array) -> Any:
            row = sparse.csr_array(weights[None])
            return sparse.csr_array(row.T @ row)

        stiffness = [term for element in elements for term in element.stiffness(outer)]
        dampers = [term for element in elements for term in element.dampers(outer)]
        return replace(self, stiffness=[*self.stiffness, *stiffness], dampers=[*self.dampers, *dampers])

    @property
    def size(self) -> int:
        return int(self.stiffness[0][1].shape[0])

    def at(self, theta: Array) -> tuple[Any, Any]:
        """K and M."""
        K, M = (
            sum(
                c * part
                for c, (_, part) in zip(Coefficients([f for f, _ in terms], self.parameters)(theta), terms, strict=True)
            )
            for terms in (self.stiffness, self.mass)
        )
        return sparse.csc_array(K), sparse.csc_array(M)


@dataclass(frozen=True)
class Basis:
    """The motion is `shapes`·q. The first `kept` of q are states, and the rest follow them."""

    shapes: Array  # (degrees of freedom, shapes)
    kept: int
    motions: np.ndarray | None  # the degree of freedom that each state is; None if the states are modes

    def on_states(self, weights: Array) -> tuple[float, ...]:
        """A sum of degrees of freedom, as one of the states. Empty if it holds any that only follows them."""
        if self.motions is None or np.delete(weights, self.motions).any():
            return ()
        return tuple(weights[self.motions].tolist())


def factorise(matrix: Any) -> tuple[Any, int | None]:
    """A solver for a symmetric matrix; or, if it is not positive definite, a degree of freedom where that shows."""
    diagonal = matrix.diagonal()
    if (diagonal <= 0).any():
        return None, int(np.argmax(diagonal <= 0))
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    try:
        factors = splu(matrix, **options)
    except RuntimeError:  # exactly singular, and SuperLU does not say where
        factors = splu(sparse.csc_array(matrix + sparse.diags_array(1e-15 * diagonal)), **options)
    pivots = factors.U.diagonal()[factors.perm_c] / diagonal
    return (factors.solve, None) if pivots.min() > SINGULAR else (None, int(pivots.argmin()))


def lowest_modes(K: Any, M: Any, count: int) -> tuple[Array, Array]:
    """Up to `count` frequencies in Hz, ascending, and their shapes. K must be positive definite."""
    size, moving = K.shape[0], np.flatnonzero(M.diagonal())
    solve = factorise(K)[0]
    if len(moving) <= DENSE:
        units = np.zeros((size, len(moving)))
        units[moving, np.arange(len(moving))] = 1.0
        static = solve(units)
        flexibility, mixes = linalg.eigh(static.T @ (M @ static), static[moving])
        order = np.flatnonzero(flexibility > 1e-13 * flexibility[-1])[::-1][:count]
        squares, shapes = 1 / flexibility[order], static @ mixes[:, order]
    else:
        inverse, start = LinearOperator(K.shape, solve, dtype=float), np.random.default_rng(0).normal(size=size)
        squares, shapes = eigsh(K, count, M, sigma=0, OPinv=inverse, v0=start)
        order = np.argsort(squares)
        squares, shapes = squares[order], solve(M @ shapes[:, order])  # the solver is blind to motions without mass
    return np.sqrt(squares) / (2 * np.pi), shapes


def find_basis(
    system: System, parameters: Sequence[Parameter], base: Array, forces: Array, up_to: float | None, count: int | None
) -> Basis:
    """Keeps the modes below `up_to` Hz, or the lowest `count`, or else every degree of freedom that has mass.

    `base` and `forces` hold the loads that will act, one to a column.
    """
    K, M = system.at(np.array([item.guess for item in parameters]))
    if up_to or count:
        motions, kept = None, _kept_modes(K, M, up_to, count)
    else:
        motions = _moving(M)
        if system.size - len(motions) <= MAX_CORRECTIONS:
            order = np.concatenate([motions, np.setdiff1d(np.arange(system.size), motions)])
            return Basis(np.eye(system.size)[:, order], len(motions), motions)
        static = factorise(K)[0](sparse.eye_array(system.size, format="csc")[:, motions].toarray())
        kept = static @ np.linalg.inv(static[motions])
    return Basis(np.hstack([kept, _corrections(system, parameters, kept, base, forces)]), kept.shape[1], motions)


def _kept_modes(K: Any, M: Any, up_to: float | None, count: int | None) -> Array:
    frequencies, shapes = lowest_modes(K, M, count or MAX_KEPT + 1)
    if count and len(frequencies) < count:
        raise ModelError(f"the model has only {len(frequencies)} modes. Ask for fewer.", ("model", "modes"))
    if up_to:
        if frequencies[0] > up_to:
            cure = "Raise it, and check that the matrices are in kg and N/m."
            raise ModelError(f"the lowest mode is at {frequencies[0]:.4g} Hz, above this. {cure}", ("model", "up_to"))
        if (count := int((frequencies <= up_to).sum())) > MAX_KEPT:
            cure = f"Lower it to under {frequencies[MAX_KEPT]:.4g} Hz."
            raise ModelError(
                f"more than {MAX_KEPT} modes lie below this, which is the limit. {cure}", ("model", "up_to")
            )
    shapes = shapes[:, :count]
    return shapes / shapes[np.abs(shapes).argmax(axis=0), np.arange(shapes.shape[1])]


def _moving(M: Any) -> np.ndarray:
    motions, cure = np.flatnonzero(M.diagonal()), "Add 'up_to', the highest frequency in Hz that the test reaches."
    if len(motions) > MAX_KEPT:
        problem = f"{len(motions)} degrees of freedom have mass, and a filter follows up to {MAX_KEPT}."
        raise ModelError(f"{problem} {cure}", ("model",))
    if (place := factorise(sparse.csc_array(M[motions][:, motions]))[1]) is not None:
        problem = f"the matrix is singular: a motion that includes degree of freedom {motions[place] + 1} has no mass."
        raise ModelError(f"{problem} Correct it, or reduce the model: {cure[0].lower()}{cure[1:]}", ("model", "mass"))
    return motions


def _corrections(system: System, parameters: Sequence[Parameter], kept: Array, base: Array, forces: Array) -> Array:
    """What the kept shapes miss of the static response to their own inertia and to the loads, as the parameters move.

    These are the main directions of those misses, in terms of strain energy, over trial parameters from the prior.
    """
    guess, sd, low, high = np.array([(p.guess, p.sd, p.low, p.high) for p in parameters]).reshape(-1, 4).T
    K0, rng = system.at(guess)[0], np.random.default_rng(0)
    stiffness = K0 @ kept
    coordinates = np.linalg.solve(kept.T @ stiffness, stiffness.T)
    draws = rng.normal(size=(min(2 * len(guess), TRIALS) // 2 + bool(len(guess)), len(guess)))
    found = np.empty((system.size, 0))
    for draw in [0 * guess, *draws, *-draws]:
        factor = np.exp(np.clip(draw * sd / np.where(guess > 0, guess, np.inf), -np.log(WIDEST), np.log(WIDEST)))
        K, M = system.at(np.clip(np.where(guess > 0, guess * factor, guess + draw * sd), low, high))
        if (solve := factorise(K)[0]) is None:
            continue
        static = solve(np.hstack([M @ kept, M @ base, forces]))
        static /= np.sqrt((static * (K0 @ static)).sum(axis=0)) + TINY
        found = np.hstack([found, static - kept @ (coordinates @ static)])
        if found.shape[1] > 4 * MAX_CORRECTIONS:  # bounds the memory
            found = _main_directions(found, K0, 2 * MAX_CORRECTIONS)
    found = _main_directions(found, K0, MAX_CORRECTIONS)
    return found / np.abs(found).max(axis=0, initial=0.0)


def _main_directions(shapes: Array, K: Any, most: int) -> Array:
    energies, mixes = np.linalg.eigh(shapes.T @ (K @ shapes))
    return shapes @ mixes[:, np.flatnonzero(energies > NEGLIGIBLE**2)[::-1][:most]]
