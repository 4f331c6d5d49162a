"""A jump from motion to rest, as where two runs were pasted into one file, is no damage and hides none."""

from functools import cache

import numpy as np
import pytest

from tests.estimator import imperfect
from tests.estimator.records import events, identified

RATE = 200


@cache
def run(seed, number, left=(1, 1, 1)):
    """Noise from 2 s to 20 s, and then a ring-down. The frame and its sensors depend on the seed alone."""
    own = np.random.default_rng([seed, number])

    def motion(_, t):
        return imperfect.noise(own, t) * np.clip(20 - t, 0, 1)

    return imperfect.shake(np.random.default_rng(seed), imperfect.TYPICAL, motion, left=left, duration=23).rows


def changes(estimator):
    return [estimator.parameters[name].change for name in ("k1", "k2", "k3")]


def named(estimator):
    return [event.details["parameter"] for event in events(estimator, "change")]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("cut", [18, 22], ids=["in the shaking", "in the ring-down"])
def test_two_healthy_runs_in_one_record_raise_no_alarm(cut, seed):
    estimator = identified(np.vstack([run(seed, 0)[: cut * RATE], run(seed, 1)]), rate=RATE)
    assert not named(estimator)
    assert changes(estimator) == pytest.approx([0, 0, 0], abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_damage_between_them_is_found_even_if_the_sensors_were_zeroed_again(seed):
    second = run(seed, 1, left=(1, 0.8, 1)) + np.random.default_rng(seed).uniform(-0.02, 0.02, 4)
    estimator = identified(np.vstack([run(seed, 0)[: 18 * RATE], second]), rate=RATE)
    assert named(estimator) == ["k2"]
    assert changes(estimator) == pytest.approx([0, -0.2, 0], abs=0.03)


def test_a_record_that_ends_soon_after_a_cut_reports_no_loss():
    estimator = identified(np.vstack([run(0, 0)[: 18 * RATE], run(0, 1)[: 2 * RATE]]), rate=RATE)
    assert not named(estimator)
    assert changes(estimator) == pytest.approx([0, 0, 0], abs=0.02)


@pytest.mark.parametrize("left", [(0.1, 1, 1), (0.2, 0.2, 0.2)], ids=["one storey", "all storeys"])
def test_a_near_collapse_is_not_taken_for_a_cut(left):
    specimen = imperfect.shake(
        np.random.default_rng(0), imperfect.TYPICAL, left=left, when=imperfect.sudden(18), duration=22
    )
    estimator = identified(specimen.rows, rate=RATE)
    assert "k1" in named(estimator) and 18 < events(estimator, "change")[0].time < 19
