"""A model's deformations, and what each sensor can know of them."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from estimator.compiler.numeric import NumericModel
from estimator.estimates import TINY, Array
from estimator.tuning.compiled_filter import fill

if TYPE_CHECKING:
    from estimator.kernels.motion.motion_memory import MotionMemory

EXACT = 1e-6  # the share of a row that rounding may leave outside a span
NUDGE = 1e-7  # m or m/s: small motion, for the extras' slopes


class Kinematics:
    """Deformations are a frame's storey drifts, and any other model's displacements. There may be none."""

    def __init__(self, numeric: NumericModel) -> None:
        model, self._numeric = numeric.model, numeric
        self.drifts, self.forces = [e.drift for e in model.elements], [e.force for e in model.elements]
        self.deformations = np.eye(numeric.nx)[model.states_that_are("displacement")]  # (deformations, states)
        if model.elements:
            self.deformations = np.array([element.weights for element in model.elements]) @ self.deformations
        self.spread = np.linalg.pinv(self.deformations).round(12)  # zeros stay zeros, which kernels skip
        self.direct = np.array([output.role == "motion" for output in model.measured])
        H, slopes = self._slopes(numeric.anywhere())
        static = H[self.direct]
        self.anchored = _within(self.deformations, static)  # per deformation: sensors read it down to 0 Hz
        self.static = _within(slopes, static)  # the same, per extra

    def _slopes(self, z: Array) -> tuple[Array, Array]:
        """Of the measures and of the extras, by the states."""
        numeric, nx = self._numeric, self._numeric.nx
        nudges = NUDGE * np.eye(len(z), nx)
        extras = numeric.call("extras", len(numeric.model.extras), z[:, None] + np.hstack([nudges, -nudges]))
        return _finite(numeric.sense_jacobian(z)[:, :nx]), _finite((extras[:, :nx] - extras[:, nx:]) / (2 * NUDGE))

    def lay_out(self, s: "MotionMemory") -> None:
        """Writes into the motion filter's memory what holds whatever the parameters."""
        geometry, places, nx = s.geometry, self._numeric.kernels("motion_memory"), self._numeric.nx
        count = len(self.deformations)
        geometry.spread[:, :count], geometry.deformations[:count] = self.spread, self.deformations
        geometry.direct, geometry.drifts[self.drifts], geometry.forces[self.drifts] = self.direct, 1, self.forces
        fill(geometry.anchored, self.anchored)
        fill(geometry.static, self.static)
        geometry.elastic[: places.SLIP, : places.SLIP] = np.eye(places.SLIP)
        geometry.elastic[:nx, places.SLIP : places.SIZE] = -np.tile(geometry.spread, 2)
        s.F[nx:] = geometry.elastic[nx:]
        geometry.set_shares[:nx] = geometry.spread**2

    def lay_out_forces(self, s: "MotionMemory", parameters: Array) -> None:
        """And what depends on them: how the extras follow from the states, and differ when the readings do."""
        geometry, nx, drifts = s.geometry, self._numeric.nx, self.drifts
        H, slopes = self._slopes(self._numeric.at_rest(parameters))
        sensed = (H @ self.spread) * ~self.direct[:, None]
        scale = np.linalg.norm(sensed, axis=1) + TINY  # channels differ in unit
        misread = slopes @ self.spread @ np.linalg.pinv(sensed / scale[:, None], EXACT) / scale * ~self.direct
        misread[drifts] = 0.0
        misread *= s.settings.rough  # an exact model knows better than a noisy reading
        fill(geometry.misread, misread)
        fill(geometry.slopes, slopes @ geometry.elastic[:nx])
        geometry.slopes[drifts, nx:] = 0.0
        geometry.unread = geometry.slopes
        geometry.unread[: len(slopes)] -= misread @ H @ geometry.elastic[:nx]
        geometry.set_shares[nx:][drifts] = (slopes[drifts] @ geometry.spread) ** 2


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _within(rows: Array, basis: Array) -> NDArray[np.bool_]:
    """Whether each row is a sum of the basis's rows."""
    basis = basis / (np.linalg.norm(basis, axis=1, keepdims=True) + TINY)
    outside = rows - rows @ np.linalg.pinv(basis) @ basis
    return np.linalg.norm(outside, axis=1) <= EXACT * np.linalg.norm(rows, axis=1)
