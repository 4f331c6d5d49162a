"""A model's mass, damping and stiffness in small motion, at its guesses, over the motions that have mass."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from estimator.errors import ModelError
from estimator.estimates import Array
from estimator.models.coupled_frame import frame_terms
from estimator.models.elements import storey_elements
from estimator.models.matrices import Dynamics, Tap
from estimator.models.reduction import System
from estimator.models.structure import Structure
from estimator.models.sums import Coefficients, Term
from shakeid.rig import Rig
from shakeid.rig.dynamics import storeys_of
from shakeid.rig.linear import LinearModel
from shakeid.rig.linear_schema import AXES, Matrices
from shakeid.rig.parameters import damping_of
from shakeid.rig.schema import ShearFrame


class SmallMotion(NamedTuple):
    """M·x'' + C·x' + K·x = −M·influence·(the table's accelerations)."""

    M: Array
    C: Array
    K: Array
    names: list[str]
    influence: Array  # a column for each of `directions`
    directions: list[str]
    expansion: Array  # gives all of the model's degrees of freedom from x


def guesses(rig: Rig) -> Array:
    return np.array([unknown.moments[0] for unknown in rig.spec.parameters.values()])


def of_frame(rig: Rig, frame: ShearFrame) -> SmallMotion:
    storeys = storeys_of(frame)
    stiffness, mass, dampers = frame_terms(storeys, frame.foundation)
    size = len(mass[0][1])
    stiffness += [term for element in storey_elements(storeys, size, springs=False) for term in element.stiffness()]
    K, M, C = _summed(System(stiffness, mass, dampers, list(rig.spec.parameters)), guesses(rig))
    names = [f"x{floor}" for floor in range(1, len(storeys) + 1)]
    return _projected(rig, (K, M, C), _condensed(K, np.arange(len(storeys))), names, {"x": np.ones(size)})


def of_linear(rig: Rig, linear: LinearModel) -> SmallMotion:
    K, M, C = _summed(linear.system, linear.guess)
    if linear.spec.up_to or linear.spec.modes:
        # The filter's own shapes, so that the modes are the result's. They depend on no sensor.
        dynamics = Dynamics(linear.system, linear.basis, None, [], [Tap("drift", np.ones(K.shape[0]))], [])
        shapes, coordinates = linear.basis.shapes @ dynamics.reduced(linear.guess[None])[0][0], linear.coordinates
    else:
        kept = np.flatnonzero(M.diagonal())
        shapes, coordinates = _condensed(K, kept), [linear.coordinate(motion) for motion in kept.tolist()]
    bases = dict(linear.base(way, ()) for way in (linear.spec.base if isinstance(linear.spec, Matrices) else AXES))
    return _projected(rig, (K, M, C), shapes, [coordinate.name for coordinate in coordinates], bases)


def of_structure(rig: Rig, structure: Structure) -> SmallMotion:
    """A beam or a truss. One with no mass at all keeps every motion."""
    order = np.argsort(structure.free)
    K, M, C = structure.matrices(guesses(rig))[:, order][:, :, order]
    kept = np.flatnonzero(M.diagonal()) if M.any() else np.arange(len(M))
    names = [structure.names[motion] for motion in structure.free[order][kept]]
    return _projected(rig, (K, M, C), _condensed(K, kept), names, {})


def _summed(system: System, theta: Array) -> tuple[Any, Any, Any]:
    """K, M and the dampers' C, sparse."""

    def total(terms: Sequence[Term]) -> Any:
        factors = Coefficients([own for own, _ in terms], system.parameters)(theta)
        parts = (factor * sparse.csc_array(part) for factor, (_, part) in zip(factors, terms, strict=True))
        return sum(parts, sparse.csc_array((system.size,) * 2))

    return total(system.stiffness), total(system.mass), total(system.dampers)


def _condensed(K: Any, kept: np.ndarray) -> Array:
    """The static shapes in which one of the `kept` motions is 1, and those not kept carry no load."""
    K, shapes = sparse.csc_array(K), np.zeros((K.shape[0], len(kept)))
    shapes[kept, np.arange(len(kept))] = 1.0
    if len(others := np.setdiff1d(np.arange(len(shapes)), kept)):
        shapes[others] = -splu(K[others][:, others]).solve(K[others][:, kept].toarray())
    return shapes


def _projected(
    rig: Rig, whole: tuple[Any, Any, Any], shapes: Array, names: list[str], bases: Mapping[str, Array]
) -> SmallMotion:
    K, M, C = (shapes.T @ (matrix @ shapes) for matrix in whole)
    if damping := damping_of(rig.spec, len(names)):
        try:
            C = C + damping(guesses(rig)[None], K[None], M[None])[0]
        except np.linalg.LinAlgError:
            raise ModelError("modal damping needs a stiffness that resists every motion.", ("model",)) from None
    influence = np.zeros((len(names), len(bases)))
    for column, base in zip(influence.T, bases.values(), strict=True):
        column[:] = np.linalg.solve(M, shapes.T @ (whole[1] @ base))
    # Rounding would send MATLAB's `eig` to its solver for unsymmetric matrices.
    M, C, K = ((matrix + matrix.T) / 2 for matrix in (M, C, K))
    return SmallMotion(M, C, K, names, influence, list(bases), shapes)
