"""Whole jobs on a finite-element frame, whose records come from all of its modes."""

import numpy as np
import pytest
from scipy import linalg, signal

import shakeid
from estimator.damage.observer import Observer
from estimator.estimates import Estimate
from shakeid.analysis.check.trial import check_trial
from shakeid.analysis.load_tests.simulate import simulate_tests
from shakeid.analysis.reduction import add_reduction_cost
from shakeid.live.processes.geometry import geometry_of
from shakeid.output.results import FilterResult, Result
from tests.estimator.models.linear_cases import transfer
from tests.estimator.models.plane_frame import PlaneFrame
from tests.shakeid.analysis.check.frames import cured
from tests.shakeid.analysis.load_tests.rigs import means

FRAME, TRUTH, RATE = PlaneFrame(3, 1, 10), np.array([0.7, 1.3, 0.9]), 2000
PLACES = {"a1": FRAME.motion(0, 1), "a2": FRAME.motion(0, 2), "a3": FRAME.motion(0, 3), "mid": FRAME.motion(0, 0.5)}
TABLE = {"table": {"input": "base_acceleration"}}
SENSORS = {name: {"measures": "acceleration", "at": at} for name, at in PLACES.items()}
ROWS = np.array(list(PLACES.values())) - 1
FLOORS = np.eye(FRAME.size)[ROWS[:3]]
DRIFTS = np.diff(FLOORS, axis=0, prepend=0)
NINE_MODES = {
    "modes": 9,
    "drifts": [{"at": {int(i) + 1: float(row[i]) for i in np.flatnonzero(row)}, "height": 0.5} for row in DRIFTS],
}


def all_modes(factors):
    """In rad/s, ascending, and their shapes for unit mass."""
    flexibility, shapes = linalg.eigh(np.diag(FRAME.masses), FRAME.stiffness(factors).toarray())
    order = np.flatnonzero(flexibility > 1e-12 * flexibility[-1])[::-1]
    return flexibility[order] ** -0.5, shapes[:, order] / np.sqrt(flexibility[order])


def response(factors, omega):
    """(frequencies, sensors): absolute acceleration over the table's."""
    (natural, shapes), omega = all_modes(factors), omega[:, None]
    gains = omega**2 / (natural**2 + 0.04j * natural * omega - omega**2)
    return 1 + (gains * (shapes.T @ (FRAME.masses * FRAME.base))) @ shapes[ROWS].T


def table_motion(rng, count):
    ground = signal.sosfilt(signal.butter(8, [2, 65], "bandpass", fs=RATE, output="sos"), rng.normal(size=count))
    return ground * np.clip(np.arange(count) / RATE - 0.5, 0, 1)


def true_peaks(seconds=6):
    """Of the record's drifts, and then of its base shear."""
    (natural, shapes), count = all_modes(TRUTH), seconds * RATE
    omega, loads = np.pi * np.arange(count + 1)[:, None] / seconds, shapes.T @ (FRAME.masses * FRAME.base)
    modal = -loads / (natural**2 + 0.04j * natural * omega - omega**2)
    gains = np.column_stack([modal @ (DRIFTS @ shapes).T, FRAME.masses @ FRAME.base - omega**2 * modal @ loads])
    lines = np.fft.rfft(table_motion(np.random.default_rng(0), count), 2 * count)[:, None] * gains
    return np.abs(np.fft.irfft(lines, axis=0)[:count]).max(axis=0)


def record(seconds=6):
    rng, count = np.random.default_rng(0), seconds * RATE
    ground = table_motion(rng, count)
    lines = np.fft.rfft(ground, 2 * count)[:, None] * response(TRUTH, np.pi * np.arange(count + 1) / seconds)
    rows = np.column_stack([ground, np.fft.irfft(lines, axis=0)[:count]])
    return rows + 0.02 * rows.std(axis=0) * rng.normal(size=rows.shape)


@pytest.fixture(scope="module")
def reduced(tmp_path_factory):
    """With enough modes for the kernels of a large model."""
    return FRAME.rig(tmp_path_factory.mktemp("frame"), TABLE | SENSORS, NINE_MODES, rate=RATE)


def test_a_reduced_frame_is_identified_from_the_whole_frames_record(reduced, tmp_path):
    np.savetxt(tmp_path / "test.csv", record(), delimiter=",", header=",".join(reduced.channels), comments="")
    result = shakeid.identify(reduced, tmp_path / "test.csv")
    found = result.filters["ekf"]
    assert [item.mean for item in found.parameters.values()] == pytest.approx(TRUTH, rel=0.003)
    assert [mode.frequency for mode in found.modes[:3]] == pytest.approx(all_modes(TRUTH)[0][:3] / (2 * np.pi), 5e-4)
    assert [event["type"] for event in result.events if event["type"] in ("reduction", "change")] == ["reduction"]
    *drifts, shear = true_peaks()
    assert [drift.peak for drift in found.demands.drift] == pytest.approx(drifts, rel=0.03)
    assert [found.demands.base_shear.peak, found.demands.drift[0].shear] == pytest.approx([shear] * 2, rel=0.05)


def test_the_observer_gives_the_same_residuals_with_its_gain_frozen(reduced):
    rows, ekf = record(3), reduced.build_filter(changes=False)
    ekf.process(rows)
    rows[5000:5003, 2] = np.nan  # it thaws here, and freezes again
    specimen = ekf.tracker.specimen()
    frozen = Observer(specimen, np.ones(3), rows, 1 / RATE, averaged=False)
    full = frozen.started()
    assert 0 < full._kalman.s.settling < 1000
    full._kalman.s.settling = 0
    found, expected = frozen.run(rows).terms[2000:], full.run(rows).terms[2000:]
    assert not np.array_equal(found, expected)
    assert (np.abs(found - expected).max(axis=0) < 0.02 * expected.std(axis=0)).all()


def test_check_cures_a_swap_by_exchanging_the_places(tmp_path):
    rig = FRAME.rig(tmp_path, TABLE | SENSORS, NINE_MODES, rate=RATE)
    rows = record()[:, [0, 1, 3, 2, 4]]
    np.savetxt(tmp_path / "test.csv", rows, delimiter=",", header=",".join(rig.channels), comments="")
    channels = cured(tmp_path, rig, check_trial(rig, rig.open_record([tmp_path / "test.csv"]))).spec.channels
    assert [channel.at for channel in channels.values()][1:] == [PLACES[name] for name in ("a1", "a3", "a2", "mid")]


def test_the_stated_cost_is_what_the_reduced_model_really_misses(tmp_path):
    rig = FRAME.rig(tmp_path, TABLE | SENSORS, {"up_to": 50})
    estimates = {name: Estimate(mean, 0.01) for name, mean in zip(FRAME.storeys, TRUTH, strict=True)}
    filters = {"ekf": FilterResult(parameters=estimates, modes=[], nis=1.0)}
    add_reduction_cost(rig, result := Result(rate=RATE, samples=1, lost=0, filters=filters, events=[]))
    (event,) = result.events
    omega = 2 * np.pi * np.linspace(0.5, 50, 1000)
    whole = response(TRUTH, omega)
    missed = np.linalg.norm(transfer(rig, TRUTH, omega)[:, :, 0] - whole, axis=0) / np.linalg.norm(whole, axis=0)
    assert event["modes"] == 2 and list(event["missed"].values()) == pytest.approx(missed, rel=0.05)
    assert missed.max() > 0.05 and "keep more modes" in event["message"]
    assert filters["ekf"].diagnostics["reduction_error"] == max(event["frequency_errors"]) < 1e-3


def test_a_drawn_mode_is_the_whole_models(reduced):
    geometry, shape = geometry_of(reduced), all_modes(np.ones(3))[1][:, 1]
    drawn = np.reshape(geometry.motions["q2"], (-1, 3))[list(geometry.sensors.values()), 0]
    np.testing.assert_allclose(drawn / drawn[0], shape[ROWS] / shape[ROWS[0]], atol=1e-3)
    assert geometry.points[geometry.sensors["a3"]] == [0, 0, 1.5] and len(geometry.lines) == len(FRAME.members)


def test_load_tests_find_the_frame_from_its_static_response(tmp_path):
    loads = [{"at": PLACES["a3"], "load": 100}]
    dials = {name: {"measures": "relative_displacement", "at": at, "noise": 1e-8} for name, at in PLACES.items()}
    rig = FRAME.rig(tmp_path, dials, {"modes": 3}, tests=[{"type": "load_steps", "file": "steps.csv", "loads": loads}])
    sways = 100 * np.linalg.inv(FRAME.stiffness(TRUTH).toarray())[ROWS, PLACES["a3"] - 1]
    table = np.outer(np.linspace(0, 1, 11), [1, *sways])
    np.savetxt(tmp_path / "steps.csv", table, delimiter=",", header=",".join(["factor", *dials]), comments="")
    assert means(rig) == pytest.approx(TRUTH, rel=1e-3)
    assert {mode.damping_sd for mode in shakeid.identify(rig).filters["neumann"].modes} == {0}  # the ratio is given
    copy = shakeid.load_rig(simulate_tests(rig, tmp_path / "elsewhere", 0)[-1])
    assert means(copy) == pytest.approx([1, 1, 1], rel=0.01)
