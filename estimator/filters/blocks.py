"""How any filter takes a block of rows."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimator.estimates import Array, Estimates
from estimator.models.description import Model, as_rows


def room_for(model: Model, rows: int) -> tuple[Array, Array]:
    """For each row's means, variances and expected readings; and for its extras and their variances."""
    return np.empty((rows, 2 * len(model.names) + len(model.measures))), np.empty((rows, 2 * len(model.extras)))


def estimates_of(source: Any, rows: ArrayLike) -> Estimates:
    """Only a filter with a motion filter behind it gives extras."""
    model, tracker, table = source.model, source.tracker, as_rows(rows, source.model)
    (out, extras), first, n = room_for(model, len(table)), tracker.count, len(model.names)
    source.advance(table, out, extras)
    names, (values, variances) = model.extras * bool(tracker.motion), np.hsplit(extras, 2)
    parts = out[:, :n], out[:, n : 2 * n], out[:, 2 * n :], values[:, : len(names)], variances[:, : len(names)]
    return Estimates(first, source.rate, model.names, *parts, names)
