"""Estimates that use the whole record: a Rauch-Tung-Striebel smoother, in memory that does not grow with it.

The motion filter goes over the record again, and is saved at the start of each segment. The segments are then taken
from last to first: each is filtered once more, with every step kept, and smoothed. All else waits on disk.
"""

import copy
import itertools
import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from estimator.demands import summary
from estimator.demands.motion_filter import MotionFilter
from estimator.demands.parameter_history import ParameterHistory
from estimator.estimates import Array, Estimates, Event
from estimator.tuning.compiled_filter import NO_OUTPUT, CompiledFilter
from estimator.tuning.history import Conversion
from estimator.tuning.initialiser import Initialiser
from estimator.tuning.levels import NOISE_SPAN

SEGMENT_BYTES = 2**23  # of the steps that are kept at a time
LEAST_SEGMENT = 64  # samples, so that a large model's saved copies stay a small share of the record
RECOUNTED = 100.0  # the parameters start this much less sure than they ended, so the data count 1.01 times
_NUMBER = 8  # bytes

Progress = Callable[[float], None]  # gets the share that is done


class _Table:
    """Rows of numbers in a temporary file."""

    def __init__(self, width: int, folder: Path | None) -> None:
        self._width, self.file = width, tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    def write(self, first: int, rows: Array) -> None:
        self.file.seek(first * self._width * _NUMBER)
        self.file.write(np.ascontiguousarray(rows).data)

    def read(self, first: int, stop: int) -> Array:
        rows = np.empty((stop - first, self._width))
        self.file.seek(first * self._width * _NUMBER)
        self.file.readinto(rows.data)
        return rows


class Smoother:
    """`add` every block of a filter's pass, then call `smooth`. Temporary files go in `folder`."""

    def __init__(self, live: MotionFilter, folder: Path | None = None) -> None:
        self._model = model = live.numeric.model
        self._kernels = live.numeric.kernels("smoothing")
        self._length = max(SEGMENT_BYTES // live.kernels.STEP.itemsize, LEAST_SEGMENT)
        self._width = 2 * len(model.states) + 2 * len(model.extras) + 1  # and whether an input is missing
        widths = (len(model.sensors) + len(model.measures), live.memory.nbytes // _NUMBER, self._width)
        self._tables = self._record, self._saved, self._smoothed = [_Table(width, folder) for width in widths]
        self._history = ParameterHistory(model, live.rate)
        self._count = 0
        self.motion = live  # in the end, it has the smoothed demands
        self.events: list[Event] = []  # the limits that those pass

    def close(self) -> None:
        for table in self._tables:
            table.file.close()

    def add(self, rows: Array, estimates: Estimates) -> None:
        """A block that starts again from the first sample begins a new pass, which replaces the last."""
        if estimates.first == 0:
            self._count, self._history = 0, ParameterHistory(self._model, estimates.rate)
        self._record.write(self._count, np.hstack([rows, estimates.predicted]))
        self._history.add(estimates)
        self._count += len(rows)

    def smooth(
        self,
        live: MotionFilter,
        last: CompiledFilter,
        initialiser: Initialiser,
        changes: Sequence[tuple[float, float]],
        baselines: Sequence[float] = (),
        progress: Progress = lambda share: None,
    ) -> Iterator[tuple[Array, Estimates]]:
        """Each segment's rows and smoothed estimates, in order. `predicted` stays what the filter expected.

        `changes` are the times at which each change in the specimen began, and was found. At the times of new
        `baselines`, it may have been repaired.
        """
        if not self._count:
            return
        self._history.smooth(changes, baselines)
        breaks = {round(time * live.rate) for onset, found in changes for time in (2 * onset - found, found)}
        breaks |= {round(time * live.rate) for time in baselines}
        edges = sorted({*range(0, self._count, self._length), *(at for at in breaks if 0 < at < self._count)})
        segments = list(itertools.pairwise([*edges, self._count]))
        motion = self._start(live, last, initialiser)
        for number, segment in enumerate(segments):
            if segment[0] in breaks:
                self._loosen(motion, segment[0])
            self._saved.write(number, motion.memory.view(np.float64)[None])
            self._filter(motion, *segment)
            progress(0.25 * segment[1] / self._count)
        self._go_back(copy.deepcopy(motion), segments, progress)
        self.motion, motion.s.raw["peaks"] = motion, np.zeros((), motion.s.peaks.raw.dtype)
        summary.set_limits(motion.s.peaks, self._model)
        for segment in segments:
            yield self._finish(*segment)
        progress(1.0)

    def _start(self, live: MotionFilter, last: CompiledFilter, initialiser: Initialiser) -> MotionFilter:
        """A motion filter at the first sample, which knows what the pass learnt of sensors and parameters."""
        opening = self._record.read(0, min(self._count, NOISE_SPAN))[:, : len(self._model.sensors)]
        found = initialiser.find_levels(Conversion(self._model)(opening))
        first = initialiser.start(0, found, initialiser.prior, swing=last.s.health.peak)
        motion = MotionFilter(last)
        motion.s.settings.smoothing = 1
        motion.synchronise(last)
        s, nx, part = motion.s, live.numeric.nx, live.numeric.parameters
        s.settings.rough = rough = float(live.mostly_rough)
        if rough:
            s.settings.noise, s.model = live.s.settings.noise, live.s.model
        # The offsets count as known from here on, so the doubt that they leave in the states is added back.
        offsets = live.numeric.offsets
        shared = last.P[:nx, offsets]
        s.settings.datum_variance += (shared @ np.linalg.pinv(last.P[offsets, offsets]) * shared).sum(axis=1)
        s.peaks.limit = s.peaks.threshold = math.inf  # the forward passes need no demands
        motion.fit_to(live.s.z[part] if rough else last.parameters[0])

        self._unknown = last.s.health.peak**2  # the states' variances, should it have to start again
        mean, variance = (values[0] for values in self._history.at(0, 1))
        motion.wake(first, mean, RECOUNTED * variance)
        return motion

    def _loosen(self, motion: MotionFilter, sample: int) -> None:
        """A change's onset is not known exactly, so the motion on one side of it must not bind that on the other."""
        added = np.concatenate([self._unknown, RECOUNTED * self._history.at(sample, sample + 1)[1][0]])
        motion.s.P[: len(added), : len(added)] += np.diag(added)

    def _filter(self, motion: MotionFilter, first: int, stop: int, steps: Array = NO_OUTPUT) -> None:
        rows, out = self._outputs(first, stop, 0.0, self._unknown)
        motion.take(rows, out, np.empty((len(rows), len(self._model.extras))), steps)

    def _outputs(self, first: int, stop: int, mean: Array | float, variance: Array) -> tuple[Array, Array]:
        """The rows, and a filter's outputs for them with these states and the smoothed parameters."""
        model, record = self._model, self._record.read(first, stop)
        nx, n, count = len(model.states), len(model.names), len(model.sensors)
        out = np.empty((len(record), 2 * n + len(model.measures)))
        out[:, :nx], out[:, n : n + nx], out[:, 2 * n :] = mean, variance, record[:, count:]
        out[:, nx:n], out[:, n + nx : 2 * n] = self._history.at(first, stop)
        return np.ascontiguousarray(record[:, :count]), out

    def _go_back(
        self, motion: MotionFilter, segments: list[tuple[int, int]], progress: Callable[[float], None]
    ) -> None:
        adjoint = self._kernels.STATE.zeros(self._kernels.MEMORY)[1]
        steps, inputs = np.empty(self._length, motion.kernels.STEP), [sensor.column for sensor in self._model.inputs]
        for number, (first, stop) in reversed(list(enumerate(segments))):
            motion.memory.view(np.float64)[:] = self._saved.read(number, number + 1)[0]
            self._filter(motion, first, stop, steps.view(np.float64).reshape(len(steps), -1))
            out = np.empty((stop - first, self._width))
            self._kernels.run(motion.memory, adjoint, steps[: stop - first], out)
            out[:, -1] = np.isnan(self._record.read(first, stop)[:, inputs]).any(axis=1)
            self._smoothed.write(first, out)
            progress(0.95 - 0.7 * first / self._count)

    def _finish(self, first: int, stop: int) -> tuple[Array, Estimates]:
        motion, model, smoothed, done = self.motion, self._model, self._smoothed.read(first, stop), 0
        while (taken := self._kernels.find_peaks(motion.memory, smoothed[done:], first + done)) < 0:
            done -= taken
            self.events += summary.limit_events(motion.s.peaks, model, (first + done - 1) / motion.rate)
        nx, n = len(model.states), len(model.names)
        rows, out = self._outputs(first, stop, smoothed[:, :nx], smoothed[:, nx : 2 * nx])
        extras = smoothed[:, 2 * nx : 2 * nx + len(model.extras)]
        return rows, Estimates(first, motion.rate, model.names, out[:, :n], out[:, n : 2 * n], out[:, 2 * n :], extras)
