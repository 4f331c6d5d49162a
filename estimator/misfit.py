"""Whether the innovations are white, and how much wider the uncertainty is when they are not."""

import numpy as np

from estimator.estimates import Array, Event
from estimator.model import Model
from estimator.track import Track

SEGMENT = 128  # samples per periodogram
LEAST_SEGMENTS = 2.5
MEMORY = 128  # segments
LEAST_PEAK = 2.0  # times the mean of the spectrum; anti-alias filters alone stay below this
CHANCE = 8.0  # and this many sd of an averaged periodogram on top
TOO_NOISY = 2.0  # residuals with this many times the given noise's variance contradict it
LEAST_SAMPLES = 10  # per period of the fastest mode
CLIP = 5.0  # sd; outliers would whiten the spectrum


class Whiteness:
    """The running spectrum of each measure's normalised innovations."""

    def __init__(self, model: Model, rate: float) -> None:
        self._names = [sensor.name for sensor in model.measures]
        self._given = np.array([np.inf if sensor.noise is None else sensor.noise**2 for sensor in model.measures])
        self._rate = rate
        # Above a band limit there is nothing left to be white.
        self._lines = max(int(min((model.bandwidth or rate) / rate, 0.5) * SEGMENT), 1)
        self._power = np.zeros((SEGMENT // 2 + 1, len(self._names)))
        self._squares = np.zeros(len(self._names))  # the sum of each segment's total power, squared
        self.coloured = self.too_noisy = np.zeros(len(self._names), bool)

    @property
    def misfit(self) -> bool:
        return bool((self.coloured | self.too_noisy).any())

    def forget(self) -> None:
        self._power[:] = self._squares[:] = 0.0
        self.coloured = self.too_noisy = np.zeros(len(self._names), bool)

    def add(self, innovations: Array, residual: Array) -> None:
        """Take more innovations, and the present variance of the residuals."""
        if count := len(innovations) // SEGMENT:
            segments = _tidy(innovations[-count * SEGMENT :]).T.reshape(-1, count, SEGMENT)
            spectra = np.fft.rfft(segments)
            power, kept = spectra.real**2 + spectra.imag**2, max(1 - count / MEMORY, 0.0)
            self._power = kept * self._power + power.sum(axis=1).T
            self._squares = kept**2 * self._squares + (power.sum(axis=2) ** 2).sum(axis=1)
        # Segments that are empty, or far weaker than the rest, do not steady the average.
        segments_counted = self._power.sum(axis=0) ** 2 / (self._squares + 1e-300)
        band, enough = self._power[: self._lines + 1], segments_counted >= LEAST_SEGMENTS
        limit = LEAST_PEAK + CHANCE / np.maximum(segments_counted, 1) ** 0.5
        self.coloured = enough & (band.max(axis=0) > limit * band.mean(axis=0))
        self.too_noisy = enough & (residual > TOO_NOISY * self._given)

    def widening(self, systematic: Array, evidence: float) -> tuple[float, float]:
        """Factors for the variances of the states, and of the parameters.

        Correlated errors average out more slowly, by up to the spectrum's peak over its mean. The share of them that
        is `systematic` (per channel: above the sensor's own noise) need not average out at all, over the `evidence`
        samples; that worst case is taken as three sd.
        """
        oversampling = SEGMENT / 2 / self._lines
        if not self.coloured.any():
            return oversampling, oversampling
        power = self._power[:, self.coloured]
        peak = float((power.max(axis=0) / power.mean(axis=0)).max())
        band = power[: self._lines + 1]
        colour = 1 - np.median(band, axis=0) / band.mean(axis=0)
        return peak, peak + float((np.maximum(colour, 0) * systematic[self.coloured]).max()) * evidence / 9

    def event(self, time: float, innovations: Array, residual: Array) -> Event:
        """Says where the misfit is. The latest `innovations` give finer frequencies than the running spectrum."""
        channels = [name for name, bad in zip(self._names, self.coloured | self.too_noisy, strict=True) if bad]
        frequencies = self._peaks(innovations[:, self.coloured]) if self.coloured.any() else []
        if frequencies:
            where = ", ".join(f"{frequency:.3g}" for frequency in frequencies)
            finding = f"are not white, with peaks near {where} Hz"
        else:
            finding = f"are {np.sqrt(residual / self._given).max():.2g} times the noise given in the rig file"
        message = (
            f"The residuals of {', '.join(channels)} {finding}. The model is missing something, or a sensor is wrong."
            " Uncertainties are widened, and are still lower bounds."
        )
        return Event("misfit", time, message, {"channels": channels, "frequencies": frequencies})

    def _peaks(self, innovations: Array) -> list[float]:
        """Up to three of the strongest frequencies, ascending."""
        power = np.abs(np.fft.rfft(_tidy(innovations), axis=0)) ** 2
        power = np.convolve((power / (power.mean(axis=0) + 1e-300)).sum(axis=1), [1, 2, 3, 2, 1], "same")
        frequency = np.fft.rfftfreq(len(innovations), 1 / self._rate)
        least = 0.15 * power.max()
        peaks: list[float] = []
        while len(peaks) < 3 and power.max() > least:
            peaks.append(float(frequency[power.argmax()]))
            power[np.abs(frequency - peaks[-1]) <= max(0.2 * peaks[-1], 4 * frequency[1])] = 0
        return sorted(peaks)


def undersampling(track: Track, time: float) -> list[Event]:
    """A warning if the inputs must be interpolated through a mode with few samples a period.

    The residuals stay white, since the parameters absorb the error; only this tells of it.
    """
    numeric, dt = track.numeric, float(track.s["dt"])
    frequency = float(numeric.poles(numeric.at_rest(track.parameters[0]), oscillating=True).max(initial=0)) / (
        2 * np.pi
    )
    smooth = any(not sensor.hold for sensor in numeric.model.inputs)
    if not (smooth and numeric.model.parameters and frequency * dt * LEAST_SAMPLES > 1):
        return []
    message = (
        f"The mode at {frequency:.3g} Hz has only {1 / (frequency * dt):.1f} samples a period, so the input between"
        f" samples is uncertain and the sd are lower bounds. Sample at {LEAST_SAMPLES * frequency:.3g} Hz or more."
    )
    return [Event("undersampled", time, message)]


def _tidy(innovations: Array) -> Array:
    return np.where(innovations == innovations, innovations, 0.0).clip(-CLIP, CLIP)
