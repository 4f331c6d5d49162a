"""A filter's parameters through a record, and what the whole record says of each moment's."""

import math
from collections.abc import Sequence

import numpy as np

from estimator.estimates import TINY, Z95, Array, Estimates
from estimator.models.description import Model

SETTLING = 1.0  # s after a change is found, in which the filter is too sure of its first impression
MOST_POINTS = 4096  # beyond this, every other one is dropped


class ParameterHistory:
    def __init__(self, model: Model, rate: float) -> None:
        self._rate, self._part = rate, slice(len(model.states), None)
        self._walk = np.array([(item.drift or 0.0) ** 2 / rate for item in model.parameters])
        self._step = 1  # samples between points
        self._points = self._last = np.empty((0, 1 + 2 * len(self._walk)))  # sample, means, variances

    def add(self, estimates: Estimates) -> None:
        if not len(estimates):
            return
        chosen = [*range(-estimates.first % self._step, len(estimates), self._step), len(estimates) - 1]
        tables = (estimates.mean[chosen, self._part], estimates.variance[chosen, self._part])
        points = np.column_stack([estimates.first + np.array(chosen), *tables])
        self._points, self._last = np.vstack([self._points, points[:-1]]), points[-1:]
        while len(self._points) > MOST_POINTS:
            self._points, self._step = self._points[::2], 2 * self._step

    def smooth(self, changes: Sequence[tuple[float, float]], baselines: Sequence[float]) -> None:
        """The Rauch-Tung-Striebel recursion for each parameter, which is constant unless it has a `drift`.

        Nothing is carried back past the onset of a change, or a new baseline. From an onset to the next baseline, the
        specimen may also have been changing slowly, so a value is carried back only while the filter's band held it.
        """
        self._points = points = np.vstack([self._points, self._last])
        times, (mean, variance) = points[:, 0] / self._rate, np.hsplit(points[:, 1:], 2)
        onsets = [onset for onset, _ in changes]
        for k in range(len(points) - 2, -1, -1):
            if any(times[k] < time <= times[k + 1] for time in (*onsets, *baselines)):
                continue
            since = max((time for time in baselines if time <= times[k]), default=-math.inf)
            healthy = not any(since <= onset <= times[k] for onset in onsets)
            added = self._walk * (points[k + 1, 0] - points[k, 0])
            gain = (variance[k] + TINY) / (variance[k] + added + TINY)
            carried = mean[k] + gain * (mean[k + 1] - mean[k])
            held = np.abs(carried - mean[k]) <= Z95 * np.sqrt(variance[k])
            held |= healthy or any(onset <= times[k] <= found + SETTLING for onset, found in changes)
            variance[k] = np.where(held, gain * added + gain**2 * variance[k + 1], variance[k])
            mean[k] = np.where(held, carried, mean[k])

    def at(self, first: int, stop: int) -> tuple[Array, Array]:
        """The means and variances at these samples: those of the nearest point."""
        values, count = self._points[:, 1:], len(self._walk)
        places = np.minimum((np.arange(first, stop) + self._step // 2) // self._step, len(values) - 1)
        return values[places, :count], values[places, count:]
