"""No numerical failure in the monitoring ends a run, and what it costs is said."""

import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import signal

import shakeid
from estimator import errors
from estimator.damage.detector import Watch
from estimator.damage.sizing import fit_step
from estimator.demands import motion_filter as motion
from estimator.fitting import modal_fit as matching
from estimator.tuning.history import SampleHistory
from estimator.tuning.motion_record import MotionRecord, averaged
from estimator.verdict.misfit import MisfitMonitor
from shakeid.analysis.smoothing import Smoothing
from tests.estimator.records import events, identified
from tests.released.test_db99fb1 import RECORDING
from tests.shakeid.analysis.runs import RATE, frame_keys, run, specimen

NUMERICAL = errors.NUMERICAL  # the other tests let these through


@pytest.fixture
def fails(monkeypatch):
    """Makes a function fail as numpy does, from its call number `at` on."""
    monkeypatch.setattr(errors, "NUMERICAL", NUMERICAL)

    def spoil(owner, name, at=1):
        sound, calls = getattr(owner, name), []

        def spoilt(*arguments, **options):
            calls.append(None)
            return sound(*arguments, **options) if len(calls) < at else np.linalg.inv(np.zeros((2, 2)))

        monkeypatch.setattr(owner, name, spoilt)

    return spoil


@pytest.mark.parametrize("apparent", [-1.3, -3, -10])
def test_a_loss_that_no_stiffness_above_zero_would_give_is_fitted_within_the_bounds(apparent, capfd):
    """Yielding can look like that. Here nothing has changed, and the fit has to find its way back to that."""
    rig = {
        "model": {"type": "shear_frame", "storeys": [{"mass": 5, "spring": "k", "damper": 2}]},
        "parameters": {"k": {"guess": 1500, "sd": 600}},
        "channels": {"table": {"input": "base_acceleration"}, "x": {"measures": "drift"}},
    }
    rng, time = np.random.default_rng(0), np.arange(20 * RATE) / RATE
    table = signal.sosfilt(signal.butter(4, [0.3, 8], "bandpass", fs=RATE, output="sos"), rng.normal(size=len(time)))
    table *= np.clip(time - 1, 0, 1)
    sway = signal.lsim(([-5], [5, 2, 1400]), table, time)[1]
    rows = rng.normal(np.column_stack([table, sway]), [1e-3, 1e-5])
    watch = identified(rows, rig=shakeid.load_rig(rig), rate=RATE).as_reference().watch
    step = fit_step(
        watch.baseline, averaged(rows[-600:], watch.sampling.step), [100], 100, np.zeros(1), np.array([apparent])
    )
    assert step.change == pytest.approx(0, abs=0.01)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(
    ("owner", "name", "task", "lost"),
    [
        (Watch, "_compare", "watch for damage", "change"),
        (MisfitMonitor, "_judge", "test of the residuals", None),
        (motion.MotionFilter, "learn_sensors", "peak drifts", "demands"),
    ],
)
def test_a_stage_that_fails_is_named_and_gives_no_figure(fails, owner, name, task, lost):
    fails(owner, name, at=4)
    estimator = identified(specimen(0).rows, rate=RATE)
    [event], verdict = events(estimator, "monitoring"), estimator.verdict()
    assert task in event.message and verdict.grade == "rough" and task in " ".join(verdict.reasons)
    assert (estimator.parameters["k1"].change is None, estimator.demands is None) == (
        lost == "change",
        lost == "demands",
    )
    assert estimator.modes[0].frequency == pytest.approx(specimen(0).frequencies[0], rel=0.01)


def test_a_new_baseline_starts_the_watch_again(fails, monkeypatch):
    sound = Watch._compare
    fails(Watch, "_compare")
    estimator = identified(specimen(0).rows, rate=RATE)
    monkeypatch.setattr(Watch, "_compare", sound)
    estimator.set_baseline()
    estimator.process(specimen(0).rows)
    assert estimator.parameters["k1"].change == pytest.approx(0, abs=0.02)
    assert len(events(estimator, "monitoring")) == 1 and "numerical" not in " ".join(estimator.verdict().reasons)


def test_a_fit_that_cannot_be_checked_is_unusable(fails):
    fails(matching, "measure")
    estimator = identified(specimen(0).rows, rate=RATE)
    assert "measured modes" in events(estimator, "monitoring")[0].message
    assert estimator.verdict().grade == "unusable"


def test_a_run_that_fails_costs_a_campaign_nothing_else(fails):
    fails(Smoothing, "finish", at=2)
    with pytest.warns(UserWarning, match="numerical failure"):
        first, second = shakeid.campaign(frame_keys(), run(0), run(1)).runs
    assert (first.error, first.baseline) == (None, 1) and "numerical failure" in second.error


def test_what_compiled_code_prints_stays_out_of_the_json():
    script = """if True:
        import os, sys, shakeid.cli, shakeid.output.console as console
        print_json = console.print_json
        console.print_json = lambda value: (os.write(1, b" ** On entry to DLASCL"), print_json(value))
        shakeid.cli.main()
    """
    done = subprocess.run(
        [sys.executable, "-c", script, "inspect", RECORDING, "--json"], capture_output=True, check=True
    )
    assert json.loads(done.stdout)["channels"] and b"DLASCL" in done.stderr


def test_the_history_refuses_rows_that_it_no_longer_holds():
    history = SampleHistory(shakeid.load_rig("frame").model)
    history.end = 3 * history.length
    assert len(history.rows(history.oldest, history.end)) == history.length
    for start, stop in ((history.oldest - 1, history.oldest + 10), (history.end, 2 * history.end)):
        with pytest.raises(ValueError, match="no longer held"):
            history.rows(start, stop)


def test_at_a_high_rate_the_motion_after_a_change_is_recorded_whole():
    history = SampleHistory(model := shakeid.load_rig("frame").model)
    record = MotionRecord(model, history, 25600)
    record.step = 128  # as it has become after 100 s
    record.clear(0)
    numbers = np.arange(record.due)
    history.ring[numbers % history.length], history.end = numbers[:, None], record.due
    np.testing.assert_array_equal(record.window(record.due).rows[:, 0], numbers.reshape(-1, 128).mean(axis=1))
