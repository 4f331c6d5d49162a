"""Reads from a model's Jacobians which states are displacements, and what each sensor can know of them."""

import re
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from estimator.compiler.numeric import NumericModel
from estimator.estimates import Array
from estimator.tuning.compiled_filter import fill

if TYPE_CHECKING:
    from estimator.kernels.motion.motion_memory import MotionMemory

EXACT = 1e-6  # the share of a row that rounding may leave outside a span
NUDGE = 1e-7  # m or m/s: small motion, for the extras' slopes


class Kinematics:
    """Deformations are a frame's storey drifts, and any other model's displacements. There may be none."""

    def __init__(self, numeric: NumericModel) -> None:
        model, nx, own = numeric.model, numeric.nx, numeric.model.structural
        self._numeric, z = numeric, numeric.anywhere()
        A, H, slopes = _finite(numeric.slope_jacobian(z)[:, :nx]), *self._slopes(z)
        pairs = _displacements(A[:own, :own])
        places = sorted(pairs.values())
        self.drifts, self.forces = numbered(model.extras, "drift"), numbered(model.extras, "force")
        self.deformations = np.eye(nx)[places]  # (deformations, states)
        if len(self.drifts) == len(places) == np.linalg.matrix_rank(slopes[self.drifts][:, places]):
            self.deformations = slopes[self.drifts]
        self.spread = np.linalg.pinv(self.deformations).round(12)  # zeros stay zeros, which kernels skip

        # A force is a sum of masses times accelerations. Without damping so is a displacement, but it has no stiffness.
        holds_values = np.array([bool(re.search(r"\b[pcm]\d", text)) for text in model.equations.measures])
        self.direct = ~(_within(H[:, :own], A[list(pairs), :own]) & holds_values)  # measures of motion, not of force
        static = H[self.direct & ~H[:, own:].any(axis=1)]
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
        scale = np.linalg.norm(sensed, axis=1) + 1e-300  # channels differ in unit
        misread = slopes @ self.spread @ np.linalg.pinv(sensed / scale[:, None], EXACT) / scale * ~self.direct
        misread[drifts] = 0.0
        misread *= s.settings.rough  # an exact model knows better than a noisy reading
        fill(geometry.misread, misread)
        fill(geometry.slopes, slopes @ geometry.elastic[:nx])
        geometry.slopes[drifts, nx:] = 0.0
        geometry.unread = geometry.slopes
        geometry.unread[: len(slopes)] -= misread @ H @ geometry.elastic[:nx]
        geometry.set_shares[nx:][drifts] = (slopes[drifts] @ geometry.spread) ** 2


def numbered(names: tuple[str, ...], stem: str) -> list[int]:
    """The places of `stem1`, `stem2`, … among a model's extras."""
    return [place for place, name in enumerate(names) if re.fullmatch(rf"{stem}\d+", name)]


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _displacements(A: Array) -> dict[int, int]:
    """By its velocity, each state whose rate is just another state, which the structure moves."""
    rates = np.abs(A).argmax(axis=1).tolist()
    chosen = [i for i, j in enumerate(rates) if A[i, j] == 1 and np.count_nonzero(A[i]) == 1 and A[j].any()]
    return {rates[i]: i for i in reversed(chosen)}  # a hysteretic state can follow a velocity too


def _within(rows: Array, basis: Array) -> NDArray[np.bool_]:
    """Whether each row is a sum of the basis's rows."""
    basis = basis / (np.linalg.norm(basis, axis=1, keepdims=True) + 1e-300)
    outside = rows - rows @ np.linalg.pinv(basis) @ basis
    return np.linalg.norm(outside, axis=1) <= EXACT * np.linalg.norm(rows, axis=1)
