"""Gathers the first stretch of motion, and fits the baseline to it as it grows."""

import numpy as np

from estimator.damage.balance import ForceBalance, accelerometers_on_every_mass
from estimator.damage.baseline import LAGS, Baseline
from estimator.damage.observer import Observer
from estimator.damage.residuals import Generator
from estimator.damage.tones import Tones
from estimator.estimates import Array
from estimator.signals.readings import medians
from estimator.tuning.specimen import Specimen

BLOCKS_PER_PERIOD = 4  # of the slowest mode
SHORTEST_BLOCK, LONGEST_WAIT = 0.04, 1.0  # s between looks, while something is happening and while nothing is
SAMPLES_PER_PERIOD = 8, 32  # at least, of the fastest and of the slowest mode
FEWEST_BLOCKS = round(1.5 * BLOCKS_PER_PERIOD)
ENOUGH_BLOCKS = 48 * BLOCKS_PER_PERIOD  # so many periods show most of the amplitudes that a steady excitation gives
MOST_BLOCKS = 4 * ENOUGH_BLOCKS  # between fits, while the excitation keeps changing as a sweep's does
RECENT = 8 * BLOCKS_PER_PERIOD  # are kept, to size a change, rule out the sensors and find a tone
FAMILIAR_BLOCKS = 10 * BLOCKS_PER_PERIOD  # with nothing new, for the excitation to have stopped changing
HELD_BACK = 2 * BLOCKS_PER_PERIOD  # the latest are left out of a fit, since a change may just have begun
GROWTH = 1.8  # between one fit and the next
NOISE_ROWS = 256  # at least, so that the variance of the noise in a generator's errors is right to a tenth
MOST_TERMS = 1 << 22  # bounds a fit's memory


class Sampling:
    """The monitor takes the mean of each `step` samples, and looks after each `block` of those."""

    def __init__(self, specimen: Specimen, rate: float, multiple: int, longest: int, *, exact: bool) -> None:
        """`step` is a `multiple` of this, and a `batch` of blocks has no more than `longest` samples."""
        wanted = max(SAMPLES_PER_PERIOD[0] * specimen.fastest, SAMPLES_PER_PERIOD[1] / specimen.period)
        self.step = multiple * max(int(min(rate / wanted, longest / 8) / multiple), 1)
        seconds = max(specimen.period / BLOCKS_PER_PERIOD / (1 + exact), SHORTEST_BLOCK)
        self.block = max(round(min(seconds * rate, longest) / self.step), 4)
        self.exact = exact
        self.dt, self.samples = self.step / rate, self.step * self.block
        self.seconds = self.samples / rate
        self.batch = max(min(int(LONGEST_WAIT / self.seconds), longest // self.samples, RECENT // 2), 1)


class Learning:
    def __init__(self, sampling: Sampling, rows: Array) -> None:
        self._sampling, self._rows = sampling, [rows]
        self._blocks, self._fitted, self._unfamiliar = len(rows) // sampling.block, 0, 0
        self._most, self.held_back = MOST_BLOCKS, 0
        self.tones: Tones | None = None  # of the last fit

    @property
    def complete(self) -> bool:
        familiar = self._blocks - self._unfamiliar >= FAMILIAR_BLOCKS
        return self._blocks >= min(ENOUGH_BLOCKS, self._most) and familiar

    @property
    def has_grown(self) -> bool:
        return self.complete or self._blocks >= min(GROWTH * self._fitted, self._fitted + self._most)

    def add(self, rows: Array, *, familiar: bool) -> None:
        self._rows.append(rows)
        self._blocks += len(rows) // self._sampling.block
        if not familiar:
            self._unfamiliar = self._blocks

    def fit(self, specimen: Specimen, units: Array) -> Baseline | None:
        """None while there are too few rows for the regressors."""
        sampling, model = self._sampling, specimen.numeric.model
        self._most = min(
            MOST_BLOCKS,
            MOST_TERMS // ((1 + LAGS) * len(model.measures) * (1 + len(units)) * sampling.block) + RECENT // 2,
        )
        rows, self._fitted = np.concatenate(self._rows)[-2 * self._most * sampling.block :], self._blocks
        self._rows = [rows]
        self.held_back = min(HELD_BACK, self._blocks // 4)
        rows = rows[: len(rows) - self.held_back * sampling.block]
        if self._blocks < FEWEST_BLOCKS:
            return None
        generator: Generator
        accelerometers = accelerometers_on_every_mass(specimen)
        columns = [model.measures[j].column for j in ([] if accelerometers is None else accelerometers)]
        if accelerometers is not None and not sampling.exact and np.isnan(rows[:, columns]).mean(axis=0).max() < 0.25:
            generator = ForceBalance(specimen, accelerometers, units, rows, sampling.dt)
        else:
            generator = Observer(specimen, units, rows, sampling.dt, averaged=sampling.step > 1)
        settled = round(generator.settling * specimen.period / sampling.seconds)
        regressors = specimen.numeric.nx + (1 + LAGS) * len(model.sensors)
        if len(rows) // sampling.block - settled < max(FEWEST_BLOCKS, 3 * regressors / sampling.block):
            return None
        self.tones = Tones.of(rows[:, [sensor.column for sensor in model.inputs]], RECENT * sampling.block)
        baseline = Baseline(generator, units, rows, self._noise(specimen, rows), sampling.block, settled)
        if sampling.exact:  # its errors are known to be white, which a short baseline could not show
            baseline.scatter = 1.0
        return baseline

    def _noise(self, specimen: Specimen, rows: Array) -> Array:
        """Rows that a rig at rest would give, with the noise that the filter found."""
        sensors, sd = specimen.numeric.model.sensors, np.empty(len(specimen.noise))
        sd[[s.column for s in sensors]] = np.sqrt(specimen.noise / self._sampling.step) / [s.size for s in sensors]
        noise = np.random.default_rng(0).standard_normal((max(RECENT * self._sampling.block, NOISE_ROWS), len(sd)))
        return medians(rows) + sd * noise
