"""How sure a measured mode's shape is."""

import numpy as np

from estimator.estimates import ROUNDING, Array
from estimator.modal.peaks import Lines
from estimator.modal.poles import MOST_LEVERAGE, Pole, real_shape


def shape_sd(lines: Lines, pole: Pole, largest: int) -> Array:
    """The sd of each amplitude over the `largest` one, with the responses each in their own sd.

    Under the peak, the responses are regressed on the mode's own motion q, as Y = (shape + a x + b x²) q with
    x = jw - s. The last two terms stand for other modes that the same forces drive. The sd is that of the
    regression, together with how far its shape is from the pole's.
    """
    at, reach = round(lines.peak(pole)[0]), lines.reach(pole)
    index = np.arange(max(at - reach, 1), min(at + reach + 1, len(lines.values)))
    Y, shape = lines.values[index], real_shape(pole.shape)
    x = 2j * np.pi * (lines.first + index * lines.spacing) - pole.s
    terms = (Y @ shape / (shape @ shape))[:, None] * np.vander(x / np.abs(x).max(), 3, increasing=True)
    inverse = np.linalg.pinv(terms, ROUNDING)
    beyond = Y - np.outer(Y[:, largest], shape / shape[largest])  # what the shape does not account for
    fitted = inverse @ beyond
    leverage = (terms * inverse.T).sum(axis=1).real.clip(max=MOST_LEVERAGE)
    errors = (inverse[0] / (1 - leverage))[:, None] * (beyond - terms @ fitted)
    variance = (np.abs(errors) ** 2).sum(axis=0) / 2 / lines.filled + fitted[0].real ** 2
    return np.sqrt(variance) / abs(shape[largest])
