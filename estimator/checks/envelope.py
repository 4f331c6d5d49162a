"""Finds the parameters, and which column is which measure, from the shapes of the spectra alone.

Shapes do not depend on any channel's sign, scale or delay, so this search need not know those.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from estimator.checks.linear import MAX_COORDINATE, PULL, Linear
from estimator.checks.robust import robust_fit
from estimator.checks.spectra import Spectra
from estimator.estimates import TINY, Array

BANDS = 64
ERROR = 0.3  # in a band's log amplitude
SWAP_PENALTY = 1.5  # the cost of moving a column from the measure that the rig gives it
DRAWS = 6  # random starts about each frequency factor
FURTHEST = 1.2  # the logarithm of the factor by which all the guessed frequencies may be out
FREQUENCY_FACTORS = np.linspace(-FURTHEST, FURTHEST, 17)


class Envelope:
    """`roles` are the measures whose columns are alive; `columns[i]` is where the rig says that `roles[i]` is."""

    def __init__(
        self, linear: Linear, spectra: Spectra, lines: np.ndarray, drive: Array, roles: np.ndarray, columns: np.ndarray
    ) -> None:
        """`drive` is the (all lines, inputs) power of the inputs, in SI."""
        self.linear, self.roles = linear, roles
        edges = spectra.spread(lines, min(max(BANDS, 6 * linear.nx), max(len(lines) // 2, 2)) + 1)[:-1]
        counts = np.diff(edges, append=len(lines))[:, None]

        def banded(values: Array) -> Array:
            return np.add.reduceat(values[lines], edges) / counts

        self._s = np.repeat(2j * np.pi * banded(spectra.frequency[:, None]), linear.nu)
        self._u = (np.sqrt(banded(drive))[:, None] * np.eye(linear.nu)).reshape(-1, linear.nu)
        floor = spectra.floor[columns]
        signal = np.maximum(banded(spectra.power[:, columns]) - floor, 0.1 * floor)
        self._level = 0.5 * np.log(signal)
        self._weight = signal / (signal + 4 * floor) / ERROR

    def starts(self, count: int) -> list[Array]:
        """The most promising of many parameter sets, the best first."""
        linear, rng = self.linear, np.random.default_rng(0)
        if not linear.size:
            return [np.zeros(0)]
        scaled = FREQUENCY_FACTORS[:, None] * linear.stiffening()
        drawn = np.repeat(scaled, DRAWS, axis=0) + 0.7 * rng.standard_normal((DRAWS * len(scaled), linear.size))
        ranked = [
            sorted(np.clip(group, -MAX_COORDINATE, MAX_COORDINATE), key=lambda q: self.match(q)[1] + PULL**2 * q @ q)
            for group in (scaled, drawn)
        ]
        return [*ranked[0][:2], *ranked[1]][:count]

    def match(self, q: Array) -> tuple[np.ndarray, float]:
        """For each role, the place in `columns` of the one that suits it; and the cost."""
        gaps = self._level[:, None] - self._model(q, slopes=False)[0][:, :, None]  # (bands, role, column)
        weight = self._weight[:, None]
        gaps -= (gaps * weight**2).sum(axis=0) / (weight**2).sum(axis=0)
        misses = np.nan_to_num((weight * gaps) ** 2, nan=1 / TINY)
        costs = np.log1p(misses).sum(axis=0) + SWAP_PENALTY * (1 - np.eye(len(self.roles)))
        rows, order = linear_sum_assignment(costs)
        return order, float(costs[rows, order].sum())

    def settle(self, q: Array, order: np.ndarray | None = None) -> tuple[Array, np.ndarray, float]:
        """The nearest best parameters, order and cost. A given `order` is kept."""
        pull, limit = np.full(len(q), PULL), np.full(len(q), MAX_COORDINATE)
        found = self.match(q)[0] if order is None else order
        for _ in range(3):
            used = found
            q, cost = robust_fit(lambda p, slopes, used=used: self._residuals(p, used, slopes), q, pull, limit, 0.3)  # type: ignore[misc]
            if order is not None or np.array_equal(found := self.match(q)[0], used):
                break
        return q, used, cost + SWAP_PENALTY * int((used != np.arange(len(used))).sum())

    def _model(self, q: Array, *, slopes: bool) -> tuple[Array, Array | None]:
        """Each role's log amplitude per band, for unrelated inputs."""
        response = self.linear.respond(q, self._s, self._u, slopes=slopes)
        y = response.y[:, self.roles].reshape(len(self._level), self.linear.nu, -1)
        power = (np.abs(y) ** 2).sum(axis=1) + TINY
        if not slopes:
            return 0.5 * np.log(power), None
        changes = response.slopes[:, self.roles].reshape(*y.shape, len(q))
        return 0.5 * np.log(power), (y.conj()[..., None] * changes).real.sum(axis=1) / power[..., None]

    def _residuals(self, q: Array, order: np.ndarray, slopes: bool) -> tuple[Array, Array | None]:
        level, J = self._model(q, slopes=slopes)
        weight = self._weight[:, order]
        share = weight**2 / (weight**2).sum(axis=0)
        gaps = level - self._level[:, order]
        if J is not None:
            J = (weight[..., None] * (J - (share[..., None] * J).sum(axis=0))).reshape(gaps.size, len(q))
        return (weight * (gaps - (share * gaps).sum(axis=0))).ravel(), J
