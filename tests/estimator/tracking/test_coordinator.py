"""The coordinator's states, its jobs, and what does not depend on the rate."""

import copy
import itertools

import numpy as np
import pytest
from scipy import signal

import shakeid
from estimator.tracking.agenda import Task
from estimator.tracking.coordinator import State
from tests.estimator import imperfect, records
from tests.estimator.records import FRAME, identified


def test_a_damaged_and_repaired_frame_passes_through_every_state():
    estimator, states = shakeid.load_rig("frame").build_filter("ekf"), []
    for run, rows in enumerate([records.frame(k2=0.8 * FRAME["k2"])[0], records.frame()[0]]):
        if run:
            estimator.process(rows[:1000])
            estimator.set_baseline()
        for block in np.split(rows, 200):
            estimator.process(block)
            states.append(estimator.coordinator.state)
    learnt = [State.LEARNING, State.WATCHING]
    assert [state for state, _ in itertools.groupby(states)] == [
        State.REST,
        *learnt,
        State.CHANGED,
        State.WAITING,
        *learnt,
    ]


def test_a_fit_takes_effect_later_and_is_the_same_whenever_it_is_worked_out():
    estimator, rows, fits = shakeid.load_rig("frame").build_filter("ekf"), iter(records.frame()[0][:4000]), 0
    agenda = estimator.coordinator.agenda
    for row in rows:
        estimator.step(row)
        if agenda.is_busy(Task.FIT):
            due, kalman, at_once = (
                agenda.due[Task.FIT],
                estimator.tracker.kalman,
                copy.deepcopy(agenda).answer(Task.FIT),
            )
            assert due > estimator.tracker.count + 10
            estimator.process(list(itertools.islice(rows, due - 1 - estimator.tracker.count)))
            assert estimator.tracker.kalman is kalman
            np.testing.assert_array_equal(copy.deepcopy(agenda).answer(Task.FIT).belief[0], at_once.belief[0])
            fits += 1
    assert fits >= 2


@pytest.mark.parametrize("seed", range(3))
def test_200_hz_and_5_khz_give_the_same_events_and_estimates(seed):
    left = np.where(np.arange(3) == seed, 0.8, 1)
    options = {"left": left, "when": imperfect.sudden(20), "duration": 30, "rate": 1000}
    rows = imperfect.shake(np.random.default_rng(seed), imperfect.TYPICAL, **options).rows
    level = rows.mean(axis=0)
    slow, fast = (identified(level + signal.resample_poly(rows - level, rate, 1000), rate=rate) for rate in (200, 5000))
    for estimator in (slow, fast):
        told = [(event.type, event.details.get("parameter")) for event in estimator.events]
        assert told == [("misfit", None), ("change", f"k{seed + 1}")]
        assert 20 < estimator.events[1].time < 21.5
    for one, other in zip(slow.parameters.values(), fast.parameters.values(), strict=True):
        assert abs(one.mean - other.mean) < 2 * np.hypot(one.sd, other.sd)
    for one, other in ((slow.parameters[name], fast.parameters[name]) for name in ("k1", "k2", "k3")):
        assert abs(one.change - other.change) < 2 * np.hypot(one.change_sd, other.change_sd)
    for one, other in zip(slow.modes, fast.modes, strict=True):
        assert abs(one.frequency - other.frequency) < np.hypot(one.frequency_sd, other.frequency_sd)
