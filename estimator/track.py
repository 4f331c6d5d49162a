"""One compiled Gaussian filter and its memory: a single pass along the samples, with no second thoughts."""

import copy
import math
from typing import Any

import numpy as np

from estimator.errors import ModelError
from estimator.estimates import Array
from estimator.numeric import STEP_ANGLE, NumericModel

MAX_SUBSTEPS = 256
SECOND_ORDER_ANGLE = 0.12  # rad per step; below it, two terms of the transition's series add 5e-5 to a variance
ALIGNMENT = 64
NO_OUTPUT = np.empty((0, 0))


class Track:
    """`s` is the kernel's memory (see `estimator/kernels/memory.py`), and `z` and `P` are views of its belief."""

    def __init__(self, numeric: NumericModel, kernels: str, dt: float) -> None:
        self.numeric, self.kernels = numeric, kernels
        _check_at_rest(numeric, dt)  # before the wait for the compiler
        self._attach()
        model, s = numeric.model, self.s
        s["dt"], s["widening"], s["alarm"], s["surge"] = dt, 1.0, math.inf, math.inf
        self.fill("c", numeric.c)
        self.fill("q", [state.process_noise**2 for state in model.states])
        self.fill("low", [item.low for item in model.parameters])
        self.fill("high", [item.high for item in model.parameters])
        self.fill("hold", [sensor.hold for sensor in model.inputs])
        self.fill("column", [sensor.column for sensor in model.sensors])
        self.fill("size", [sensor.size for sensor in model.sensors])
        self.fill("offset", [sensor.offset or 0.0 for sensor in model.sensors])
        s["walk"][numeric.parameters] = [(item.drift or 0.0) ** 2 * dt for item in model.parameters]
        self.z[:] = numeric.at_rest()
        self.choose_substeps()

    def _attach(self, contents: bytes | None = None) -> None:
        module = self.numeric.kernels(self.kernels)
        self.kernel = module.run
        room = np.zeros(module.MEMORY.itemsize + ALIGNMENT, np.uint8)
        self._bytes = room[-room.ctypes.data % ALIGNMENT :][: module.MEMORY.itemsize]
        if contents is not None:
            self._bytes[:] = np.frombuffer(contents, np.uint8)
        self.memory = self._bytes.view(module.MEMORY)
        self.s: Any = self.memory[0]
        self.flags = self._bytes[module.MEMORY.fields["flags"][1] :][:8].data.cast("q")  # quicker to read than `s`
        size = self.numeric.code.N
        self.z: Array = self.s["z"][:size]
        self.P: Array = self.s["P"][:, :size]

    def __getstate__(self) -> tuple[NumericModel, str, bytes]:
        return self.numeric, self.kernels, self.save()

    def __setstate__(self, state: tuple[NumericModel, str, bytes]) -> None:
        self.numeric, self.kernels, contents = state
        self._attach(contents)

    def save(self) -> bytes:
        return self._bytes.tobytes()

    def copy(self, saved: bytes | None = None) -> "Track":
        """Another track like this one, as it is now or as it was when `saved`."""
        track = copy.copy(self)
        if saved is not None:
            track._bytes[:] = np.frombuffer(saved, np.uint8)
        return track

    def fill(self, name: str, values: Any) -> None:
        """Set a field that may be empty for this model, and then has one spare entry."""
        self.s[name][: len(values)] = values

    @property
    def count(self) -> int:
        return int(self.s["count"])

    @property
    def parameters(self) -> tuple[Array, Array]:
        """Views of their mean and covariance."""
        part = self.numeric.parameters
        return self.z[part], self.P[part, part]

    def run(self, rows: Array, tape: Array, out: Array = NO_OUTPUT) -> int:
        """Filter C-ordered float64 rows until a flag is raised. Returns how many it took."""
        return self.kernel(self.memory, rows, tape, out)

    def choose_substeps(self, least: int = 1, swing: Array | None = None) -> None:
        """Fit the integration to the fastest mode in the motion so far, or in `swing`."""
        s = self.s
        fastest = self.numeric.fastest(self.z, s["peak"] if swing is None else swing)
        angle = fastest * s["dt"]
        s["substeps"] = substeps = min(max(math.ceil(min(angle / STEP_ANGLE, MAX_SUBSTEPS)), least), MAX_SUBSTEPS)
        s["order"] = 2 if angle / substeps < SECOND_ORDER_ANGLE else 4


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
