"""Tells a column that only counts, such as row numbers, by its values."""

import numpy as np
from numpy.typing import NDArray

from replay.table import Column

LEAST_STEPS = 10  # fewer equal steps may be chance, or a load that is raised in stages
REGULAR = 0.8  # of the steps: a counter of three bits overflows at one in eight, and a triangular wave falls at half
FORWARD = 0.99  # of the steps, for a count that skips or repeats, and starts again where records were joined


def only_counts(column: Column) -> bool:
    """Whether it counts from end to end. A ramp that leads into a motion does not."""
    steps = (np.diff(piece[np.isfinite(piece)].real) for piece in column.pieces())
    if not _counts(next(steps, np.empty(0))):
        return False
    return all(_counts(later) for later in steps if np.count_nonzero(later) >= LEAST_STEPS)


def _counts(steps: NDArray[np.float64]) -> bool:
    if len(moves := steps[steps != 0]) < LEAST_STEPS:
        return False
    usual = np.median(moves)
    is_regular = np.mean(np.isclose(steps, usual, rtol=1e-3, atol=0)) >= REGULAR
    return bool(is_regular or ((moves == moves.round()).all() and np.mean(moves * usual > 0) >= FORWARD))
