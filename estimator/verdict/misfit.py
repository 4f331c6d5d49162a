"""Whether the innovations are white, and how much wider the uncertainty is when they are not."""

from itertools import compress

import numpy as np

from estimator.estimates import TINY, Array, Event
from estimator.kernels.common.flags import GATE
from estimator.models.description import Model
from estimator.signals.spectra import periodogram
from estimator.signals.whiteness import LAGS, Whiteness, whiteness
from estimator.tuning.compiled_filter import CompiledFilter
from estimator.tuning.history import SampleHistory
from estimator.tuning.initialiser import AT_NOISE, ROUGH_WORTH

# These count samples, since the test's power and its cost both go by their number.
REVIEW = 2048  # the most between looks at the innovations, until the verdict is unlikely to change
FEWEST = 6 * LAGS  # that are needed for a verdict
MEMORY = 16  # looks
LEAST_PEAK = 2.0  # times the mean of the spectrum; anti-alias filters alone stay below this
LEAST_SAMPLES = 10  # per period of the fastest mode


class MisfitMonitor:
    """Keeps the running autocorrelation of each measure's normalised innovations."""

    def __init__(self, model: Model, rate: float, first: int) -> None:
        self._names, self._rate = [sensor.name for sensor in model.measures], rate
        self._given = np.array([np.inf if sensor.noise is None else sensor.noise**2 for sensor in model.measures])
        # Under a band limit neighbouring samples are alike, so only every `_stride`th is tested.
        self._oversampling = max(rate / (2 * model.bandwidth), 1.0) if model.bandwidth else 1.0
        self._stride = int(np.ceil(self._oversampling))
        self._valid_from = self._reviewed = first
        self._forget()
        self._reported, self._peaks = False, np.ones(len(self._names))
        self.undersampled: list[Event] | None = None  # None: not yet judged
        self.channels: list[str] = []  # that have misfitted; the parameters keep what such a spell taught them

    @property
    def is_rough(self) -> bool:
        return bool(self.channels or self.undersampled)

    def wait(self, now: int, valid_from: int, *, asleep: bool) -> int:
        """Samples until the next look. While the watch is `asleep`, any rise of the innovations raises an alarm."""
        least, most = (REVIEW, 4 * REVIEW) if self._reported else (2 * LAGS + 1, REVIEW * (1 + 3 * asleep))
        return min(max((now - valid_from) // 2, least), most)

    def _forget(self) -> None:
        count = len(self._names)
        self._sums, self._variances = np.zeros((2, count, LAGS))
        self._samples, self._looks_misfitted = np.zeros(count), 0
        self._gathered = [np.empty(0)] * count

    def look(
        self, kalman: CompiledFilter, history: SampleHistory, valid_from: int, *, settled: bool
    ) -> list[Event] | None:
        """Test the innovations since sample `valid_from`. None if there is nothing new, and `inflation` stands.

        Until the fit has `settled`, a misfit raises no event.
        """
        s, now = kalman.s, kalman.count
        events: list[Event] | None = None
        if valid_from != self._valid_from:
            self._forget()
            self._valid_from = self._reviewed = valid_from
            self.channels, events = self.channels * self._reported, [] if self.channels else None
        since = max(self._reviewed, now - REVIEW // 2 * self._stride, history.oldest)
        if not (s.activity.moving and s.noise.evidence):
            self._reviewed = now
        elif now - since > 2 * LAGS * self._stride:
            self._add(history.innovations(since, now)[:: self._stride])
            self._reviewed, events = now, []
            if settled and self.undersampled is None:
                events += (undersampled := undersampling(kalman))
                self.undersampled = undersampled
            bad, coloured = self._judge(s.noise.residual)
            # One look may hold a change that is about to be followed, so the event waits for a second.
            if self._looks_misfitted > 1 and settled and not self._reported:
                latest = history.innovations(max(valid_from, now - 2 * REVIEW, history.oldest), now)
                events.append(self._event(kalman, bad, latest[:, coloured]))
                self._reported = True
        return events

    def _add(self, innovations: Array) -> None:
        kept = 1 - 1 / MEMORY
        channels = innovations.T.copy()  # numpy is slow along short axes
        for j, (values, count) in enumerate(zip(_tidy(channels), np.isfinite(channels).sum(axis=1), strict=True)):
            if 0 < count < len(values) / 2:  # a slow channel's lags are counted in its own readings
                values = np.r_[self._gathered[j], values[np.isfinite(channels[j])]]
                if (count := len(values)) <= 2 * LAGS:
                    self._gathered[j] = values
                    continue
                self._gathered[j] = np.empty(0)
            if values.any():
                found = whiteness(values)
                self._sums[j] = kept * self._sums[j] + count * found.correlation
                self._variances[j] = kept**2 * self._variances[j] + (count * found.sd) ** 2
                self._samples[j] = kept * self._samples[j] + count

    def _judge(self, residual: Array) -> tuple[list[str], np.ndarray]:
        """The channels that misfit now, and a mark on those whose innovations are not white."""
        enough = self._samples >= FEWEST
        totals = np.maximum(self._samples, 1)[:, None]
        found = list(map(Whiteness, self._sums / totals, np.sqrt(self._variances) / totals))
        peaks = np.array([1.0 if each.verdict == "white" else each.peak for each in found])
        coloured = enough & (peaks > LEAST_PEAK)
        self._peaks = np.where(enough | (not self.channels), np.where(coloured, peaks, 1.0), self._peaks)
        bad = list(compress(self._names, coloured | (enough & (residual > AT_NOISE * self._given))))
        self.channels = [name for name in self._names if name in bad or name in self.channels]
        self._looks_misfitted = self._looks_misfitted + 1 if bad else 0
        return bad, coloured

    def inflation(self, kalman: CompiledFilter, floor: Array) -> tuple[float, float]:
        """What the states' and the parameters' variances must be multiplied by. `floor` is the sensors' own noise.

        Correlated errors average out more slowly, by up to their spectrum's peak over its mean. Those that are above
        the floor come from the model, and need not average out at all.
        """
        peak, noise = float(self._peaks.max()) * self._oversampling, floor / kalman.s.noise.R
        noise[noise > AT_NOISE] = 0.0  # a floor far above the residuals was not the sensor's noise after all
        systematic = np.maximum(1 - noise, 0.0) * (1 - 1 / self._peaks)
        return peak, peak + float(systematic.max()) * kalman.s.noise.evidence / ROUGH_WORTH

    def _event(self, kalman: CompiledFilter, channels: list[str], coloured: Array) -> Event:
        frequencies = []
        if coloured.size:
            frequencies = _strongest(_tidy(coloured), self._rate)
            finding = f"are not white, with peaks near {', '.join(f'{value:.3g}' for value in frequencies)} Hz"
        else:
            ratio = np.sqrt(kalman.s.noise.residual / self._given).max()
            finding = f"are {ratio:.2g} times the noise given in the rig file"
        message = (
            f"The residuals of {', '.join(channels)} {finding}. The model is missing something, or a sensor is wrong."
            " The uncertainties are widened to allow for that."
        )
        return Event("misfit", kalman.time, message, {"channels": channels, "frequencies": frequencies})


def undersampling(kalman: CompiledFilter) -> list[Event]:
    """A warning if the inputs must be interpolated through a mode with few samples a period.

    The residuals stay white, since the parameters absorb the error; only this tells of it.
    """
    numeric, rate = kalman.numeric, 1 / float(kalman.s.dt)
    poles = numeric.poles(numeric.at_rest(kalman.parameters[0]), oscillating=True)
    frequency, smooth = poles.max(initial=0) / (2 * np.pi), any(not sensor.hold for sensor in numeric.model.inputs)
    if not (smooth and numeric.model.parameters and frequency * LEAST_SAMPLES > rate):
        return []
    message = (
        f"The mode at {frequency:.3g} Hz has only {rate / frequency:.1f} samples a period, so the input between"
        f" samples is uncertain. Sample at {LEAST_SAMPLES * frequency:.3g} Hz or more."
    )
    return [Event("undersampled", kalman.time, message)]


def _strongest(innovations: Array, rate: float) -> list[float]:
    """Up to three of the strongest frequencies, ascending."""
    power = periodogram(innovations, centre=False)
    power = np.convolve((power / (power.mean(axis=0) + TINY)).sum(axis=1), [1, 2, 3, 2, 1], "same")
    frequency, least = np.fft.rfftfreq(len(innovations), 1 / rate), 0.15 * power.max()
    peaks: list[float] = []
    while len(peaks) < 3 and power.max() > least:
        peaks.append(float(frequency[power.argmax()]))
        power[np.abs(frequency - peaks[-1]) <= max(0.2 * peaks[-1], 4 * frequency[1])] = 0
    return sorted(peaks)


def _tidy(innovations: Array) -> Array:
    """Outliers would whiten the spectrum."""
    return np.where(innovations == innovations, innovations, 0.0).clip(-(GATE**0.5), GATE**0.5)
