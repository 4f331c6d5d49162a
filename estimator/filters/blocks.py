"""How any filter takes a block of rows."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimator.estimates import Array, Estimates
from estimator.models.description import Model, as_rows


def room_for(model: Model, rows: int) -> tuple[Array, Array]:
    """For each row's means, variances and expected readings; and for its extras."""
    return np.empty((rows, 2 * len(model.names) + len(model.measures))), np.empty((rows, len(model.extras)))


def estimates_of(source: Any, rows: ArrayLike) -> Estimates:
    """Only a filter with a motion filter behind it gives extras."""
    model, tracker, table = source.model, source.tracker, as_rows(rows, source.model)
    (out, extras), first, n = room_for(model, len(table)), tracker.count, len(model.names)
    source.advance(table, out, extras)
    parts = out[:, :n], out[:, n : 2 * n], out[:, 2 * n :], extras[:, : None if tracker.motion else 0]
    return Estimates(first, source.rate, model.names, *parts)
