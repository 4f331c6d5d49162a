"""The pure functions, against textbook laws and closed forms."""

import numpy as np
import pytest

from estimator.yielding.backbone import backbone_of
from estimator.yielding.band import HighPass
from estimator.yielding.loops import Gauges, Loops, band_for
from estimator.yielding.slips import SensorErrors, find_slips
from estimator.yielding.slow_drift import restore, trailing
from estimator.yielding.stiffness import share_kept, stiffness_of, stretch_of
from tests.estimator.models.hysteresis import bilinear

PERIOD, K, FY = 48, 2e6, 1e4
DY, TURNS = FY / K, np.arange(30 * PERIOD) / PERIOD
ENVELOPE = np.exp(-(((TURNS - 15) / 4) ** 2))
SWAY = ENVELOPE * (np.sin(2 * np.pi * TURNS) + 0.3 * np.sin(2 * np.pi * 1.7 * TURNS))
ONE = Gauges([0], *np.zeros((3, 1, 1)), np.zeros(1, bool), np.ones(1, bool), np.array([K]), np.empty(0), np.array([2]))


def loops_of(shear, drift):
    return Loops(shear[:, None], drift[:, None], np.zeros((len(drift), 1)), np.ones(len(drift), bool), PERIOD)


def test_the_scan_is_the_recursion():
    rng = np.random.default_rng(0)
    middle, play = rng.normal(size=(3, 333)).cumsum(axis=1), rng.uniform(0, 2, (3, 333))
    value, expected = np.zeros(3), []
    for low, high in zip((middle - play).T, (middle + play).T, strict=True):
        expected.append(value := value.clip(low, high))
    assert np.array_equal(trailing(middle - play, middle + play), np.float32(expected).T)


@pytest.mark.parametrize("angle", [0.02, 0.05, 0.3])
def test_the_high_pass_has_its_gain_and_no_phase(angle):
    wave, gain = np.sin(angle * np.arange(4000)), 1 / (1 + (0.05 / (2 * np.sin(angle / 2))) ** 6)
    assert HighPass(4000, 0.05)(wave + 7)[1500:2500] == pytest.approx(gain * wave[1500:2500], abs=1e-5)


@pytest.mark.parametrize("hardening", [0.02, 0.2])
def test_a_bilinear_law_s_backbone_is_found(hardening):
    found = backbone_of(bilinear(5 * DY * SWAY, K, FY, hardening), 5 * DY * SWAY, K)
    assert found.strength == pytest.approx(FY, rel=0.03)
    assert found.hardening == pytest.approx(hardening, abs=0.01)


def test_a_permanent_set_is_restored_from_the_fast_drift():
    """The drift steps only while the shear is at the strength, as a storey's does."""
    drift = 0.8 * DY * SWAY + 3 * DY * np.clip((TURNS - 15.1) / 0.15, 0, 1)
    shear = bilinear(drift, K, FY, 0.0)
    drift = drift - np.cumsum(np.diff(drift - shear / K, prepend=0).clip(max=0))  # it slips one way only
    band, left = band_for(len(drift), PERIOD), (drift - shear / K)[-1]
    found = restore(band(shear), band(drift), K, lambda slack: slack - band(slack))
    assert abs(band(drift)[-1]) < 0.02 * left
    assert found.set == pytest.approx(left, rel=0.2)


@pytest.mark.parametrize("mismatch", [-0.04, 0.04])
def test_sensors_of_unequal_scale_do_not_spoil_the_drift(mismatch):
    """The table moves eight times as far as the storey drifts."""
    drift, table = 3 * DY * SWAY, 24 * DY * ENVELOPE * np.sin(2 * np.pi * 0.37 * TURNS)
    band = band_for(len(drift), PERIOD)
    loops = band(bilinear(drift, K, FY, 0.05)), band(drift + mismatch * table), K, lambda slack: slack - band(slack)
    blind, found = (abs(restore(*loops, leak).drift - drift).max() for leak in (0.0, 0.03 * band(table)))
    assert found < min(0.15 * drift.max(), blind / 2)


@pytest.mark.parametrize(
    ("shear", "slips"),
    [
        (bilinear(3 * DY * SWAY, K, FY, 0.05), True),
        (FY * np.tanh(3 * SWAY), False),  # it softens elastically
        (3 * FY * SWAY * np.where(TURNS > 15.2, 0.5, 1), False),  # it breaks
        (3 * FY * (SWAY + 0.5 * np.gradient(SWAY) * PERIOD / (2 * np.pi)), False),  # it has a damper of 25 %
    ],
)
def test_only_yielding_leaves_a_slip(shear, slips):
    largest = find_slips(loops_of(shear, 3 * DY * SWAY), 0, K, SensorErrors(np.zeros(1), 0.0, 0.0), 0.0).share.max()
    assert largest > 2 if slips else largest < 0.2


def test_a_loss_is_the_ratio_of_the_slopes_and_noise_has_none():
    noise = np.random.default_rng(0).normal(size=(2, len(TURNS)))
    loops = loops_of(K * SWAY * np.where(TURNS > 15, 0.7, 1) + 0.01 * K * noise[0], SWAY)
    before, after = stretch_of(loops, TURNS < 14.5), stretch_of(loops, TURNS > 15.5)
    assert stiffness_of(ONE, loops, TURNS < 14.5) == pytest.approx(K, rel=0.01)
    assert share_kept(ONE, before, after).mean == pytest.approx(0.7, abs=0.01)
    assert np.isnan(share_kept(ONE, before, stretch_of(loops_of(*noise), TURNS > 0)).mean)
