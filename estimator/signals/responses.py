"""Spectra, frequency responses and coherence of a whole record, for people to look at.

Neighbouring lines of one long transform are averaged, more of them as the frequency rises. Unlike Welch's tapered
segments, that loses no blow at a segment's edge, and resolves a mode at 0.1 Hz as well as one at 1 kHz.
"""

from dataclasses import dataclass

import numpy as np

from estimator.estimates import ROUNDING, TINY, Array
from estimator.signals.readings import END, bridged
from estimator.signals.spectra import centred

RESOLUTION = 0.004  # of the frequency: the width of a peak with 0.2 % damping
LEAST_LINES = 3  # for each input; with one, the coherence would always be 1
FADE = 0.15  # of the record
MOVING = 0.05  # of the mean square


@dataclass(frozen=True)
class Responses:
    frequency: Array  # Hz
    density: Array  # (frequencies, inputs then responses): amplitude per √Hz
    gain: np.ndarray  # (frequencies, responses, inputs): complex, the H1 estimate
    coherence: Array  # (frequencies, responses): with all the inputs together


def frequency_responses(
    responses: Array, rate: float, inputs: Array, band: tuple[float, float] | None = None
) -> Responses:
    """From (samples, channels) arrays. `inputs` may have no columns."""
    count, m = len(responses), inputs.shape[1]
    low, high = (min(frequency * count / rate, count // 2) for frequency in band or (0, rate))
    edges = [max(int(low), 1)]
    while (edge := edges[-1] + max(LEAST_LINES * max(m, 1), int(RESOLUTION * edges[-1]))) <= high + 1:
        edges.append(edge)
    sizes = np.diff(edges)

    taper = _taper(responses, inputs)

    def lines(column: Array) -> np.ndarray:
        values = bridged(column[:, None])[:, 0]
        return np.fft.rfft((values - values.mean()) * taper)[: edges[-1]]

    def mean(product: np.ndarray) -> np.ndarray:
        return np.add.reduceat(product, edges[:-1]) / sizes if len(sizes) else product[:0]

    drives = [lines(column) for column in inputs.T]
    power = np.zeros((len(sizes), m + responses.shape[1]))
    cross = np.zeros((*power.shape, m), complex)
    for j, column in enumerate([*inputs.T, *responses.T]):
        own = drives[j] if j < m else lines(column)
        power[:, j] = mean(np.abs(own) ** 2)
        for i, drive in enumerate(drives):
            cross[:, j, i] = mean(own * drive.conj())
    scale = np.sqrt(power[:, None, :m] + TINY)
    gain = cross[:, m:] / scale @ np.linalg.pinv(cross[:, :m] / scale / scale.transpose(0, 2, 1), ROUNDING) / scale
    coherence = (gain * cross[:, m:].conj()).sum(axis=2).real / (power[:, m:] + TINY)
    frequency = (np.array(edges[:-1]) + (sizes - 1) / 2) * rate / count
    return Responses(frequency, np.sqrt(2 * power / (rate * (taper @ taper))), gain, coherence.clip(0, 1))


def _taper(responses: Array, inputs: Array) -> Array:
    """Fades an end at which the structure is moving, as the cut would leak into every line; but never a lone blow."""
    count = len(responses)
    motion, drive = (_power(values) for values in (responses, inputs if inputs.shape[1] else responses))
    rising = np.sin(np.pi / 2 * ((np.arange(count) + 0.5) / (FADE * count)).clip(max=1)) ** 2
    taper = np.ones(count)
    for order in (slice(None), slice(None, None, -1)):
        if motion[order][: int(END * count) + 1].mean() > MOVING and np.mean(drive[order] * rising**2) > 0.6:
            taper *= rising[order]
    return taper


def _power(values: Array) -> Array:
    """At each sample, over its mean, with every channel counted alike."""
    squares = (centred(column) ** 2 for column in values.T)
    total = sum((square / (square.mean() or 1.0) for square in squares), np.zeros(len(values)))
    return total / (total.mean() or 1.0)
