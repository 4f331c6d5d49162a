import numpy as np
import pytest
from scipy import signal

from replay.channels.counters import only_counts
from replay.table import ROWS_AT_ONCE, Column

ROWS = np.arange(2.0 * ROWS_AT_ONCE + 3)
RNG = np.random.default_rng(0)
COUNTS = {
    "rows": ROWS,
    "down": -ROWS,
    "in halves": ROWS / 2,
    "overflowing": ROWS % 16,
    "of the rows that a filter kept": ROWS[RNG.random(len(ROWS)) < 0.5],
    "of joined records": ROWS % 1000,
    "of blocks": ROWS // 100,
    "with blanks": np.where(ROWS % 7, ROWS, np.nan),
}
MOVES = {
    "a slow sine in counts": np.round(2000 * np.sin(ROWS / 5000)),
    "a triangular wave": np.abs(ROWS % 200 - 100),
    "a square wave": signal.square(ROWS / 50),
    "blows in counts": np.round(20 * np.exp(-(ROWS % 1000) / 100)),
    "noise on a drift": np.round(ROWS / 10 + RNG.normal(0, 3, len(ROWS))),
    "a long pull and a release": np.where(ROWS < 1.2 * ROWS_AT_ONCE, ROWS, 1000 * np.cos(ROWS / 9)),
    "a step": 1.0 * (ROWS > 100),
    "nothing": ROWS[:0],
}


@pytest.mark.parametrize("kind", COUNTS | MOVES)
def test_a_count_is_told_from_a_motion(kind):
    assert only_counts(Column("a", (COUNTS | MOVES)[kind])) == (kind in COUNTS)
