"""One compiled Gaussian filter and its memory: a single pass along the samples."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from estimator.compiler.linearisation import follow_parameters
from estimator.compiler.numeric import STEP_ANGLE, NumericModel
from estimator.errors import ModelError
from estimator.estimates import Array

if TYPE_CHECKING:
    from estimator.kernels.common.memory import Memory

MAX_SUBSTEPS = 256
SECOND_ORDER_ANGLE = 0.12  # rad per step; below it, two terms of the transition's series add 5e-5 to a variance
REFIT = 0.25  # the share by which a peak or a parameter must move for the step size to be chosen again
NO_OUTPUT = np.empty((0, 0))

Belief = tuple[Array, Array]  # the parameters' mean and covariance


class CompiledFilter:
    """`s` is the kernel's memory, and `z` and `P` are views of its estimate."""

    def __init__(self, numeric: NumericModel, kernels: str, dt: float) -> None:
        self.numeric, self.kernels = numeric, kernels
        _check_at_rest(numeric, dt)  # before the wait for the compiler
        self._attach()
        model, s = numeric.model, self.s
        s.dt, s.reporting.inflation, s.health.alarm, s.activity.surge = dt, 1.0, math.inf, math.inf
        fill(s.c, numeric.c)
        fill(s.model.q, [state.process_noise**2 for state in model.states])
        fill(s.model.low, [item.low for item in model.parameters])
        fill(s.model.high, [item.high for item in model.parameters])
        fill(s.channels.hold, [sensor.hold for sensor in model.inputs])
        fill(s.channels.column, [sensor.column for sensor in model.sensors])
        fill(s.channels.size, [sensor.size for sensor in model.sensors])
        fill(s.channels.offset, [sensor.offset or 0.0 for sensor in model.sensors])
        s.model.walk[numeric.parameters] = [(item.drift or 0.0) ** 2 * dt for item in model.parameters]
        self.z[:] = numeric.at_rest()
        self.choose_substeps()

    def _attach(self, contents: bytes | None = None) -> None:
        module = self.numeric.kernels(self.kernels)
        self.s: Memory
        self.s, self.memory = module.STATE.zeros(module.MEMORY)
        self.kernel = follow_parameters(module.run, self.numeric.model, self.s)
        self._bytes = self.memory.view(np.uint8)
        if contents is not None:
            self._bytes[:] = np.frombuffer(contents, np.uint8)
        self.flags = self._bytes[module.MEMORY.fields["flags"][1] :][:8].data.cast("q")  # quicker to read than `s`
        size = self.numeric.code.N
        self.z, self.P = self.s.z[:size], self.s.P[:size, :size]

    def __getstate__(self) -> tuple[NumericModel, str, bytes]:
        return self.numeric, self.kernels, self.save()

    def __setstate__(self, state: tuple[NumericModel, str, bytes]) -> None:
        self.numeric, self.kernels, contents = state
        self._attach(contents)

    def save(self) -> bytes:
        return self._bytes.tobytes()

    def copy(self, saved: bytes | None = None) -> "CompiledFilter":
        """Another filter like this one, as it is now or as it was when `saved`."""
        other = object.__new__(type(self))
        other.__setstate__((self.numeric, self.kernels, saved or self.save()))
        return other

    def as_ekf(self) -> "CompiledFilter":
        """A copy that runs the EKF's kernel. Every Gaussian filter's memory begins alike."""
        if self.kernels == "ekf":
            return self.copy()
        other = object.__new__(type(self))
        other.numeric, other.kernels = self.numeric, "ekf"
        other._attach()
        for name in set(other.s.raw.dtype.names) & set(self.s.raw.dtype.names):
            other.s.raw[name] = self.s.raw[name]
        return other

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The parameters' lowest and highest values."""
        count = self.numeric.code.NP
        return self.s.model.low[:count], self.s.model.high[:count]

    @property
    def count(self) -> int:
        return int(self.s.count)

    @property
    def time(self) -> float:
        """Of the latest sample, in s."""
        return (self.count - 1) / (1 / float(self.s.dt))

    @property
    def parameters(self) -> tuple[Array, Array]:
        """Views of their mean and covariance."""
        part = self.numeric.parameters
        return self.z[part], self.P[part, part]

    def set_parameters(self, belief: Belief, *, hold: bool) -> None:
        """Give the parameters this mean and covariance, unrelated to the states and offsets."""
        part, ceiling = self.numeric.parameters, self.s.model.ceiling
        self.P[part] = self.P[:, part] = 0.0
        self.z[part], self.P[part, part] = belief
        self.s.model.held = hold
        ceiling[part] = belief[1].diagonal() if hold else np.maximum(ceiling[part], belief[1].diagonal())

    def forget_motion(self, *, keep_mean: bool) -> None:
        """Make each state as uncertain as it has been large."""
        nx = self.numeric.nx
        spread = np.maximum(np.diag(self.P)[:nx], self.s.health.peak**2)
        self.P[:nx] = self.P[:, :nx] = 0.0
        self.P[range(nx), range(nx)] = spread
        if not keep_mean:
            self.z[:nx] = 0.0

    def run(self, rows: Array, history: Array, out: Array = NO_OUTPUT) -> int:
        """Filter C-ordered float64 rows until a flag is raised. Returns how many it took."""
        return self.kernel(self.memory, rows, history, out)

    def choose_substeps(self, least: int = 1, swing: Array | None = None) -> None:
        """Fit the integration to the fastest mode in the motion so far, or in `swing`."""
        s = self.s
        fastest = self.numeric.fastest(self.z, s.health.peak if swing is None else swing)
        angle = fastest * s.dt
        s.model.substeps = substeps = min(max(math.ceil(min(angle / STEP_ANGLE, MAX_SUBSTEPS)), least), MAX_SUBSTEPS)
        s.model.order = 2 if angle / substeps < SECOND_ORDER_ANGLE else 4


def fill(field: np.ndarray, values: Any) -> None:
    """Set a field that may be empty for this model, and then has one spare entry."""
    field[: len(values)] = values


def _check_at_rest(numeric: NumericModel, dt: float) -> None:
    z = numeric.at_rest()
    if not (np.isfinite(numeric.call("slope", numeric.nx, z)).all() and np.isfinite(numeric.slope_jacobian(z)).all()):
        raise ModelError(
            "the model has no finite value or slope at rest, where every state is zero and the parameters are as"
            " guessed. Measure the states from their resting values, and guess no divisor as zero.",
            ("model",),
        )
    if (fastest := numeric.poles(z).max()) * dt > STEP_ANGLE * MAX_SUBSTEPS:
        raise ModelError(
            f"the model's fastest mode is at {fastest / (2 * math.pi):.3g} Hz, far beyond what {1 / dt:.6g} samples"
            " a second can follow. Check that masses, guesses and the rate are in kg, N/m and Hz.",
            ("model",),
        )
