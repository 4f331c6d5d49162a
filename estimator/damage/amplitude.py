"""How each parameter follows the size of the motion while the specimen is healthy."""

import numpy as np

from estimator.estimates import ROUNDING, TINY, Array

SPACING = 0.35  # between the curve's points, in the logarithm of the amplitude: half an octave
POINTS = 31  # centred on the baseline's usual amplitude
PRIOR_SD = 0.3  # of any change, before the readings say more
LEAST_SLOPE = 0.003  # per factor of e in amplitude
# At e times the largest amplitude seen, a real joint may have slipped by this share; at e² times, by four times it.
UNSEEN = 0.035
SEEN = 3  # blocks that a point needs

_GRID = SPACING * (np.arange(POINTS) - POINTS // 2)


def posterior(gram: Array, scale: Array | float = 1.0) -> tuple[Array, Array]:
    """The change, and its covariance, from a Gram matrix of [e, ψ] whose errors have the variance `scale`."""
    scale = np.asarray(scale)[..., None, None]
    covariance = np.linalg.inv(gram[..., 1:, 1:] / scale + np.eye(gram.shape[-1] - 1) / PRIOR_SD**2)
    return (covariance @ (gram[..., 1:, :1] / scale))[..., 0], covariance.astype(float)


class AmplitudeCurve:
    """The apparent change of each parameter against the logarithm of the amplitude, as a smoothed random walk."""

    def __init__(self, parameters: int, usual: float) -> None:
        self.usual = usual
        self._grams = np.zeros((POINTS, 1 + parameters, 1 + parameters))
        self._blocks = np.zeros(POINTS)
        self.mean = self.sd = np.zeros((POINTS, parameters))
        self.seen = np.zeros(POINTS, bool)

    @property
    def amplitudes(self) -> Array:
        return self.usual * np.exp(_GRID)

    def places(self, powers: Array) -> np.ndarray:
        """The nearest point to each of these multiples of the usual power."""
        places = np.log(powers + TINY) / (2 * SPACING) + (POINTS // 2 + 0.5)
        return np.minimum(np.maximum(places, 0), POINTS - 1).astype(np.intp)

    def add(self, places: np.ndarray, grams: Array, scatter: float) -> "AmplitudeCurve":
        """Take blocks of healthy motion. `scatter` is how many times more they vary than white errors would."""
        np.add.at(self._grams, places, grams)
        np.add.at(self._blocks, places, 1)
        self.seen = self._blocks >= min(SEEN, self._blocks.max())
        span = np.arange(self.seen.argmax(), POINTS - self.seen[::-1].argmax())
        value, covariance = posterior(self._grams, scatter)
        variance = covariance.diagonal(axis1=1, axis2=2)
        weight = ((1 / variance - 1 / PRIOR_SD**2).clip(ROUNDING) * self.seen[:, None])[span]
        value = value[span] / (weight * variance[span] + ROUNDING)  # the walk replaces the prior's pull to zero

        steps, differences = np.full(value.shape[1], 0.05), np.diff(np.eye(len(span)), axis=0)
        for _ in range(4):  # the size of the walk's steps, by MacKay's update
            walk = differences.T @ differences / steps[:, None, None] ** 2
            precision = (weight.T[:, :, None] + 1e-3) * np.eye(len(span)) + walk
            spread = np.linalg.inv(precision)
            mean = (spread @ (weight * value).T[:, :, None])[:, :, 0]
            unsure = (differences @ spread @ differences.T).diagonal(axis1=1, axis2=2)
            freedom = (1 - unsure / steps[:, None] ** 2).sum(axis=1)
            steps = np.sqrt((np.diff(mean) ** 2).sum(axis=1) / freedom.clip(1)).clip(LEAST_SLOPE * SPACING)
        beyond = np.abs(_GRID[:, None] - _GRID[self.seen]).min(axis=1)[:, None]
        unseen = UNSEEN * beyond**2 + steps * beyond / SPACING
        # Within a point's own span the curve is taken as flat, which misses a share of each step.
        nearest = np.arange(POINTS).clip(span[0], span[-1]) - span[0]
        self.mean = mean.T[nearest]
        self.sd = np.sqrt(spread.diagonal(axis1=1, axis2=2).T[nearest] + unseen**2 + steps**2 / 4)
        return self
