"""Estimates that use the whole record: a Rauch-Tung-Striebel smoother, in memory that does not grow with it.

A Kalman filter goes over the record again, and is saved at the start of each segment. The segments are then taken
from last to first: each is filtered once more, with every step kept, and smoothed. Last, a motion filter that is
already calibrated puts those states right, as the live one did the live states. All else waits on disk.
"""

import itertools
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from estimator.demands.motion_filter import MotionFilter
from estimator.demands.parameter_history import ParameterHistory
from estimator.estimates import Array, Estimates, Event
from estimator.tuning.compiled_filter import NO_OUTPUT, CompiledFilter, fill
from estimator.tuning.history import Conversion
from estimator.tuning.initialiser import Initialiser
from estimator.tuning.levels import NOISE_SPAN, Levels
from estimator.tuning.screening import arm_like

if TYPE_CHECKING:
    from estimator.kernels.smoothing.smoother_memory import SmootherMemory

SEGMENT_BYTES = 2**23  # of the steps that are kept at a time
LEAST_SEGMENT = 64  # samples, so that a large model's saved copies stay a small share of the record
RECOUNTED = 100.0  # the parameters start this much less sure than they ended, so the data count 1.01 times
REHEARSAL = 112  # strides of motion, or 16 periods, that calibrate the motion filter before it begins
PIECE = 512  # samples between looks at which sensors are there
_NUMBER = 8  # bytes

Corrections = Callable[[Array, Array, Array], tuple[Array, Array]]  # see `estimator.yielding.excursions`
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
        self._forward, self._backward = (live.numeric.kernels(name) for name in ("forward_pass", "backward_pass"))
        self._s: SmootherMemory
        self._s, self._memory = self._forward.STATE.zeros(self._forward.MEMORY)
        self._length = max(SEGMENT_BYTES // self._forward.STEP.itemsize, LEAST_SEGMENT)
        self._width = 2 * len(model.states) + len(model.measures)
        widths = (len(model.sensors) + len(model.measures), self._memory.nbytes // _NUMBER, self._width)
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
        corrections: Corrections | None = None,
    ) -> Iterator[tuple[Array, Estimates]]:
        """Each segment's rows and smoothed estimates, in order. `predicted` stays what the filter expected.

        `changes` are the times at which each change in the specimen began, and was found. At the times of new
        `baselines`, it may have been repaired. `corrections` are those of storeys that yielded.
        """
        if not self._count:
            return
        self._history.smooth(changes, baselines)
        breaks = {round(time * live.rate) for onset, found in changes for time in (2 * onset - found, found)}
        breaks |= {round(time * live.rate) for time in baselines}
        edges = sorted({*range(0, self._count, self._length), *(at for at in breaks if 0 < at < self._count)})
        segments = list(itertools.pairwise([*edges, self._count]))
        opening = self._record.read(0, min(self._count, NOISE_SPAN))[:, : len(self._model.sensors)]
        levels = initialiser.find_levels(Conversion(self._model)(opening))
        self._start(last, initialiser.start(0, levels, initialiser.prior, swing=last.s.health.peak), live.was_trusted)
        for number, segment in enumerate(segments):
            if segment[0] in breaks:
                self._loosen()
            self._saved.write(number, self._memory.view(np.float64)[None])
            self._filter(*segment)
            progress(0.25 * segment[1] / self._count)
        self._go_back(segments, progress)
        self.motion = self._rehearsed(live, last, levels)
        self.motion.revise = live.revise
        for first in range(0, self._count, step := 8 * PIECE):
            rows, estimates, events = self._finish(self.motion, live, first, min(first + step, self._count))
            self.events += events
            if corrections:
                self._correct(estimates, corrections)
            yield rows, estimates
        progress(1.0)

    def _correct(self, estimates: Estimates, corrections: Corrections) -> None:
        """A sensor that reads a drift itself needs none."""
        model, kinematics = self._model, self.motion.kinematics
        drifts, x = [element.drift for element in model.elements], model.states_that_are("displacement")
        shears = estimates.extras[:, [element.force or 0 for element in model.elements]]
        added, variance = (
            part * ~kinematics.static for part in corrections(estimates.time, estimates.extras[:, drifts], shears)
        )
        spread = np.linalg.pinv(kinematics.drifts @ kinematics.deformations).T
        places = drifts + [channel.place for channel in model.virtual if channel.role == "motion"]
        shares = np.hstack([np.eye(len(drifts)), spread @ kinematics.slopes[places[len(drifts) :]][:, x].T])
        estimates.extras[:, places] += added @ shares
        estimates.extra_variance[:, places] += variance @ shares**2
        estimates.mean[:, x] += added @ spread
        estimates.variance[:, x] += variance @ spread**2

    def _start(self, last: CompiledFilter, first: CompiledFilter, exact: bool) -> None:
        """At the first sample, with what the pass has learnt of sensors and parameters."""
        s, theirs, numeric = self._s, last.s, last.numeric
        settings, nx, offsets = s.settings, numeric.nx, numeric.offsets
        s.dt, s.c, s.raw["channels"], s.raw["activity"] = theirs.dt, theirs.c, theirs.channels.raw, first.s.activity.raw
        s.activity.quiet, s.inputs.noise, s.inputs.recent = (
            theirs.activity.quiet,
            theirs.inputs.noise,
            first.s.inputs.recent,
        )
        arm_like(s.screen, theirs.screen)
        settings.noise, settings.q, settings.substeps = theirs.noise.R, theirs.model.q, theirs.model.substeps
        if numeric.model.states_that_are("input"):  # the record may end at rest
            settings.q, settings.noise = theirs.model.strongest, theirs.noise.strongest
        settings.low, settings.high, settings.learns = theirs.model.low, theirs.model.high, exact
        settings.unknown = theirs.health.peak**2
        fill(settings.walk, theirs.model.walk[numeric.parameters])
        # The offsets count as known from here on, so the doubt that they leave in the states is added back.
        shared = last.P[:nx, offsets]
        from_offsets = (shared @ np.linalg.pinv(last.P[offsets, offsets]) * shared).sum(axis=1)
        settings.datum_variance = theirs.reporting.datum_variance + from_offsets

        mean, self._variance = self._history.at(0, 1)[0][0], exact * RECOUNTED * last.parameters[1].diagonal()
        s.identity[: offsets.start, : offsets.start] = np.eye(offsets.start)
        s.model = s.before = np.concatenate([first.z[:nx], mean, last.z[offsets]])
        s.z[: offsets.start], s.P[:nx, :nx] = s.model[: offsets.start], first.P[:nx, :nx]
        s.P[numeric.parameters, numeric.parameters] = np.diag(
            np.minimum(self._variance, first.parameters[1].diagonal())
        )
        fill(s.followed, mean)

    def _loosen(self) -> None:
        """A change's onset is not known exactly, so the motion on one side of it must not bind that on the other."""
        added = np.concatenate([self._s.settings.unknown, self._variance])
        self._s.P[: len(added), : len(added)] += np.diag(added)

    def _rows(self, first: int, stop: int) -> list[Array]:
        """The readings, and those that the live filter expected."""
        return [part.copy() for part in np.hsplit(self._record.read(first, stop), [len(self._model.sensors)])]

    def _filter(self, first: int, stop: int, steps: Array = NO_OUTPUT) -> None:
        self._forward.run(self._memory, self._rows(first, stop)[0], self._history.at(first, stop)[0].copy(), steps)

    def _go_back(self, segments: list[tuple[int, int]], progress: Progress) -> None:
        adjoint = self._backward.STATE.zeros(self._backward.MEMORY)[1]
        steps = np.empty(self._length, self._forward.STEP)
        for number, (first, stop) in reversed(list(enumerate(segments))):
            self._memory.view(np.float64)[:] = self._saved.read(number, number + 1)[0]
            self._filter(first, stop, steps.view(np.float64).reshape(len(steps), -1))
            out = np.empty((stop - first, self._width))
            self._backward.run(self._memory, adjoint, steps[: stop - first], out)
            self._smoothed.write(first, out)
            progress(0.9 - 0.65 * first / self._count)

    def _rehearsed(self, live: MotionFilter, last: CompiledFilter, levels: Levels) -> MotionFilter:
        """A motion filter at the first sample, which has already seen the first motion."""
        motion = MotionFilter(last)
        motion.learn_sensors(last, levels, settled=levels.rest > 0)
        for first in range(0, self._count, PIECE):
            self._finish(motion, live, first, min(first + PIECE, self._count))
            if motion.s.evidence.strides >= REHEARSAL or motion.was_trusted:
                break
        motion.rewind()
        return motion

    def _finish(
        self, motion: MotionFilter, live: MotionFilter, first: int, stop: int
    ) -> tuple[Array, Estimates, list[Event]]:
        model, (rows, predicted), (mean, variance) = self._model, self._rows(first, stop), self._history.at(first, stop)
        nx, n, events = len(model.states), len(model.names), []
        states, variances, expected = np.hsplit(self._smoothed.read(first, stop), [nx, 2 * nx])
        out, extras = (
            np.hstack([states, mean, variances, variance, expected]),
            np.empty((len(rows), 2 * len(model.extras))),
        )
        for at in range(0, len(rows), PIECE):
            motion.learn_model(mean[at] if live.has_model else live.parameters, exact=live.was_trusted)
            events += motion.take(rows[at : at + PIECE], out[at:], extras[at:])
        parts = out[:, :n], out[:, n : 2 * n], predicted, extras[:, : len(model.extras)], extras[:, len(model.extras) :]
        return rows, Estimates(first, motion.rate, model.names, *parts, model.extras), events
