"""Readings that tell the tick at which the simulated device took them."""

import numpy as np

from tests.daq.ni.device import SLOWEST

STEP = 1e-6  # V per tick, so that a reading tells its tick


def ramps(ticks, rate):
    return ticks[:, None] * STEP + np.arange(4)


def ticks_of(taken):
    return np.round(taken.values[:, 0] / STEP).astype(int)


def assert_one_true_gap(taken):
    """The numbering slips from the device's own clock by no more than the time that a few calls take."""
    slips = np.unique(ticks_of(taken) - taken.numbers)
    assert len(taken.gaps) == 1 and len(slips) <= 2 and np.abs(slips).max() < 0.3 * SLOWEST
