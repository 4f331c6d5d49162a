"""Whether the innovations are white, and how much wider the uncertainty is when they are not."""

from itertools import compress

import numpy as np

from estimator.estimates import Array, Event
from estimator.signals.spectra import periodogram
from estimator.signals.whiteness import LAGS, Whiteness, whiteness
from estimator.tracking.coordinator import Supervisor

FIRST_REVIEW, REVIEW = 512, 2048  # the fewest and the most samples between looks at the innovations
FEWEST, REVIEWED = 6 * LAGS, 1024  # of them that are used, in all and at one look
MEMORY = 16  # looks
LEAST_PEAK = 2.0  # times the mean of the spectrum; anti-alias filters alone stay below this
TOO_NOISY = 2.0  # residuals with this many times the given noise's variance contradict it
LEAST_SAMPLES = 10  # per period of the fastest mode
CLIP = 5.0  # sd; outliers would whiten the spectrum


class MisfitMonitor:
    """Keeps the running autocorrelation of each measure's normalised innovations."""

    task = "the test of the residuals"

    def __init__(self, supervisor: Supervisor) -> None:
        model = supervisor.numeric.model
        self._names = [sensor.name for sensor in model.measures]
        self._given = np.array([np.inf if sensor.noise is None else sensor.noise**2 for sensor in model.measures])
        # Under a band limit neighbouring samples are alike, so only every `_stride`th is tested.
        self._oversampling = max(supervisor.rate / (2 * model.bandwidth), 1.0) if model.bandwidth else 1.0
        self._stride = int(np.ceil(self._oversampling))
        self._valid_from = self._reviewed = 0
        self._forget()
        self._reported, self._peaks = False, np.ones(len(self._names))
        self.undersampled: list[Event] | None = None  # None: not yet judged
        self.white = False  # whether the innovations passed for white, when there were last enough to tell
        self.channels: list[str] = []  # that have misfitted; the parameters keep what such a spell taught them
        self._supervisor, self._due = supervisor, FIRST_REVIEW

    @property
    def due(self) -> int:
        """At once when a rough filter has been replaced, whose uncertainty has then to be widened afresh."""
        return 0 if self.channels and self._supervisor.valid_from != self._valid_from else self._due

    def _forget(self) -> None:
        count = len(self._names)
        self._sums, self._variances = np.zeros((2, count, LAGS))
        self._samples, self._looks_misfitted = np.zeros(count), 0
        self._gathered = [np.empty(0)] * count

    def run(self, supervisor: Supervisor) -> None:
        s, now = supervisor.kalman.s, supervisor.count
        if supervisor.valid_from != self._valid_from:
            self._forget()
            self._valid_from = self._reviewed = supervisor.valid_from
            if self.channels:
                self._inflate(supervisor, self._peaks)
            self.channels = self.channels if self._reported else []
        since = max(self._reviewed, now - REVIEWED * self._stride, now - supervisor.history.length)
        least, most = (REVIEW, 4 * REVIEW) if self._reported else (FIRST_REVIEW // 4, REVIEW)
        if s.health.alarm < np.inf:  # any rise of the innovations then raises an alarm, which ends this
            most = max(min((now - self._valid_from) // 4, 4 * REVIEW), most)
        self._due = now + min(max((now - self._valid_from) // 2, least), most)
        if not (s.activity.moving and s.noise.evidence):
            self._reviewed = now
        elif now - since > 2 * LAGS * self._stride:
            self._add(supervisor.history.innovations(since, now)[:: self._stride])
            self._reviewed = now
            self._judge(supervisor)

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

    def _judge(self, supervisor: Supervisor) -> None:
        kalman, warmup, enough = supervisor.kalman, supervisor.warmup, self._samples >= FEWEST
        totals = np.maximum(self._samples, 1)[:, None]
        found = list(map(Whiteness, self._sums / totals, np.sqrt(self._variances) / totals))
        verdicts = [each.verdict for each in found]
        peaks = np.array(
            [1.0 if verdict == "white" else each.peak for each, verdict in zip(found, verdicts, strict=True)]
        )
        coloured = enough & (peaks > LEAST_PEAK)
        if enough.any():
            self.white = "not white" not in compress(verdicts, enough)
        too_noisy = enough & (kalman.s.noise.residual > TOO_NOISY * self._given)
        self._peaks = np.where(enough | (not self.channels), np.where(coloured, peaks, 1.0), self._peaks)
        self._inflate(supervisor, self._peaks)

        if warmup.settled and self.undersampled is None:
            self.undersampled = undersampling(supervisor)
            supervisor.events += self.undersampled
        bad = [name for name, flag in zip(self._names, coloured | too_noisy, strict=True) if flag]
        self.channels = [name for name in self._names if name in bad or name in self.channels]
        supervisor.misfits, supervisor.undersampled = bool(self.channels), bool(self.undersampled)
        # One look may hold a change that is about to be followed, so the event waits for a second.
        self._looks_misfitted = self._looks_misfitted + 1 if bad else 0
        if self._looks_misfitted > 1 and not self._reported and warmup.overdue(kalman):
            supervisor.events.append(self._event(supervisor, bad, coloured))
            self._reported = True

    def _inflate(self, supervisor: Supervisor, peaks: Array) -> None:
        """Correlated errors average out more slowly, by up to their spectrum's peak over its mean.

        Those that are above the sensors' own noise come from the model, and need not average out at all. That worst
        case is taken as three sd.
        """
        kalman, numeric = supervisor.kalman, supervisor.numeric
        s, peak = kalman.s, float(peaks.max()) * self._oversampling
        noise = supervisor.warmup.floor(kalman) / s.noise.R
        noise[noise > TOO_NOISY] = 0.0  # a floor far above the residuals was not the sensor's noise after all
        systematic = np.maximum(1 - noise, 0.0) * (1 - 1 / peaks)
        factor = (peak + float(systematic.max()) * s.noise.evidence / 9) * supervisor.overcount
        room = s.model.ceiling[numeric.parameters] / np.maximum(np.diag(kalman.parameters[1]), 1e-300)
        s.reporting.inflation[: numeric.nx] = peak
        s.reporting.inflation[numeric.parameters] = np.clip(room, 1.0, factor)

    def _event(self, supervisor: Supervisor, channels: list[str], coloured: np.ndarray) -> Event:
        now, frequencies = supervisor.count, []
        if coloured.any():
            latest = supervisor.history.innovations(max(self._valid_from, now - 2 * REVIEW), now)
            frequencies = _strongest(_tidy(latest[:, coloured]), supervisor.rate)
            finding = f"are not white, with peaks near {', '.join(f'{value:.3g}' for value in frequencies)} Hz"
        else:
            ratio = np.sqrt(supervisor.kalman.s.noise.residual / self._given).max()
            finding = f"are {ratio:.2g} times the noise given in the rig file"
        message = (
            f"The residuals of {', '.join(channels)} {finding}. The model is missing something, or a sensor is wrong."
            " The uncertainties are widened to allow for that."
        )
        return Event("misfit", supervisor.time, message, {"channels": channels, "frequencies": frequencies})


def undersampling(supervisor: Supervisor) -> list[Event]:
    """A warning if the inputs must be interpolated through a mode with few samples a period.

    The residuals stay white, since the parameters absorb the error; only this tells of it.
    """
    numeric, rate = supervisor.numeric, supervisor.rate
    poles = numeric.poles(numeric.at_rest(supervisor.kalman.parameters[0]), oscillating=True)
    frequency, smooth = poles.max(initial=0) / (2 * np.pi), any(not sensor.hold for sensor in numeric.model.inputs)
    if not (smooth and numeric.model.parameters and frequency * LEAST_SAMPLES > rate):
        return []
    message = (
        f"The mode at {frequency:.3g} Hz has only {rate / frequency:.1f} samples a period, so the input between"
        f" samples is uncertain and the sd are lower bounds. Sample at {LEAST_SAMPLES * frequency:.3g} Hz or more."
    )
    return [Event("undersampled", supervisor.time, message)]


def _strongest(innovations: Array, rate: float) -> list[float]:
    """Up to three of the strongest frequencies, ascending."""
    power = periodogram(innovations, centre=False)
    power = np.convolve((power / (power.mean(axis=0) + 1e-300)).sum(axis=1), [1, 2, 3, 2, 1], "same")
    frequency, least = np.fft.rfftfreq(len(innovations), 1 / rate), 0.15 * power.max()
    peaks: list[float] = []
    while len(peaks) < 3 and power.max() > least:
        peaks.append(float(frequency[power.argmax()]))
        power[np.abs(frequency - peaks[-1]) <= max(0.2 * peaks[-1], 4 * frequency[1])] = 0
    return sorted(peaks)


def _tidy(innovations: Array) -> Array:
    return np.where(innovations == innovations, innovations, 0.0).clip(-CLIP, CLIP)
