"""The filter, against a textbook Kalman filter, scipy's optimiser and known true values."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.optimize import least_squares

from estimator.errors import ModelError
from estimator.models.description import Parameter
from estimator.models.elements import Laws, Storey
from estimator.models.structure import Probe
from estimator.updating import neumann
from estimator.updating.kalman import PSEUDO_STEPS
from estimator.updating.measurement import Measurement
from estimator.updating.neumann import update
from estimator.updating.response import Experiment, linearise, respond
from tests.estimator.records import frame_structure

NAMES = ("k1", "k2", "k3", "c1", "c2", "c3")
TRUTH = np.array([4200.0, 5100.0, 3700.0, 1.2, 0.8, 1.0])
FRAME = frame_structure([Storey(2.0, Laws({"spring": f"k{i}", "damper": f"c{i}"})) for i in (1, 2, 3)], NAMES)
FLOORS = np.array([FRAME.vector(Probe([floor - 1], [1.0])) for floor in (1, 2, 3)])


def unknowns(k=5000.0):
    return [Parameter(name, *((k, 0.5 * k) if name[0] == "k" else (1.0, 0.5)), low=0.0) for name in NAMES]


def measured(experiment, seed, share, known, truth=TRUTH):
    rng, clean = np.random.default_rng(seed), respond(FRAME, experiment, truth)
    sd = share * abs(clean).max(axis=1)
    noise = rng.normal(size=(*clean.shape, 2)) @ ([1, 1j] if np.iscomplexobj(clean) else [1, 0])
    given = sd if known else np.full(3, np.nan)
    return Measurement("test", ("a", "b", "c"), experiment, clean + sd[:, None] * noise, given, np.zeros(3, bool))


def hammer(seed=0, share=0.005, known=True, truth=TRUTH):
    experiment = Experiment(FLOORS, FLOORS[:1], np.zeros((3, 1)), (1.0,) * 3, np.linspace(5, 110, 400), (2, 2, 2))
    return measured(experiment, seed, share, known, truth)


def pull(seed=0, rows=50, known=True):
    forces = np.outer(np.linspace(40, 10, rows), FLOORS[2])
    return measured(Experiment(FLOORS, forces, np.zeros((3, rows)), (1.0,) * 3), seed, 0.01, known)


def errors_in_sd(fit, truth=TRUTH):
    return np.array(
        [(found.mean - true) / found.sd for found, true in zip(fit.parameters.values(), truth, strict=True)]
    )


def kinds(fit):
    return [event.type for event in fit.events]


def test_it_finds_the_optimum_and_counts_the_data_once():
    tests, prior = [pull(), hammer()], unknowns()
    guess, sd = np.array([(p.guess, p.sd) for p in prior]).T

    def residuals(theta):
        misses = [(respond(FRAME, t.experiment, theta) - t.readings) / t.noise[:, None] for t in tests]
        return np.concatenate([(theta - guess) / sd, misses[0].ravel(), misses[1].real.ravel(), misses[1].imag.ravel()])

    peer, fit = least_squares(residuals, TRUTH, x_scale=sd), update(FRAME, prior, tests)
    assert abs(errors_in_sd(fit, peer.x)).max() < 0.15
    expected = np.sqrt(np.linalg.inv(peer.jac.T @ peer.jac).diagonal())
    assert [found.sd for found in fit.parameters.values()] == pytest.approx(expected, rel=0.01)
    assert fit.nis == pytest.approx(1, abs=0.1)
    assert not fit.events


def test_the_path_is_that_of_a_textbook_kalman_filter():
    test, prior = pull(rows=PSEUDO_STEPS), unknowns()
    last = update(FRAME, prior, [test]).last
    y, slopes = linearise(FRAME, test.experiment, last.theta)
    x, P = np.array([p.guess for p in prior]), np.diag([p.sd**2 for p in prior])
    for row, (mean, sd) in enumerate(zip(*(values[1:] for values in last.path()), strict=True)):
        H = slopes[:, :, row].T
        gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + np.diag(test.noise**2))
        x, P = x + gain @ (test.readings[:, row] - y[:, row] - H @ (x - last.theta)), P - gain @ H @ P
        assert mean == pytest.approx(x, rel=1e-7)
        assert sd == pytest.approx(np.sqrt(P.diagonal()), rel=1e-6)


@pytest.mark.parametrize("guess", [1500.0, 3000.0, 7000.0, 15000.0])
def test_sharp_peaks_are_found_from_far_off(guess):
    truth = TRUTH * [1, 1, 1, 0.3, 0.3, 0.3]
    fit = update(FRAME, unknowns(guess), [hammer(share=0.001, known=False, truth=truth)])
    assert abs(errors_in_sd(fit, truth)).max() < 4
    assert "misfit" not in kinds(fit)


@pytest.mark.parametrize(("make", "seeds"), [(hammer, 12), (partial(pull, rows=6), 30)])
def test_stated_sd_match_the_errors_when_noise_is_estimated(make, seeds):
    fits = [update(FRAME, unknowns(), [make(seed, known=False)]) for seed in range(seeds)]
    assert 0.65 < np.sqrt(np.mean([errors_in_sd(fit)[:3] ** 2 for fit in fits])) < 1.3
    assert not any(fit.events for fit in fits)


def test_each_channel_s_noise_is_found():
    (assessed,) = update(FRAME, unknowns(), [hammer(known=False)]).noise_estimates
    assert assessed.noise == pytest.approx(hammer().noise, rel=0.08)


def test_static_tests_leave_damping_at_its_prior():
    found = update(FRAME, unknowns(), [pull()]).parameters
    assert [name for name in NAMES if found[name].informed] == ["k1", "k2", "k3"]
    assert (found["c1"].mean, found["c1"].sd) == pytest.approx((1.0, 0.5))


def test_understated_noise_is_flagged_and_does_not_narrow_the_sd():
    test = hammer()
    honest, fit = (update(FRAME, unknowns(), [replace(test, noise=test.noise / factor)]) for factor in (1, 10))
    assert kinds(fit) == ["misfit"]
    assert fit.nis == pytest.approx(100, rel=0.1)
    assert fit.parameters["k1"].sd == pytest.approx(honest.parameters["k1"].sd, rel=0.1)
    assert fit.parameters["k1"].sd_is_lower_bound


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize(("factor", "hint"), [(-1, "opposite sign"), (9.81, "reads 9.8"), (0, "reads")])
def test_one_bad_channel_is_named_and_does_not_spoil_the_rest(factor, hint, known):
    test = hammer(known=known)
    fit = update(FRAME, unknowns(), [replace(test, readings=test.readings * [[1], [factor], [1]])])
    (event,) = fit.events
    assert event.details["channels"] == ["b"]
    assert hint in event.message
    assert abs(errors_in_sd(fit)).max() < 4


def test_noise_that_grows_with_the_response_is_covered():
    clean, errors = hammer(share=0.0, known=False), []
    for seed in range(6):
        noise = np.random.default_rng(seed).normal(size=(*clean.readings.shape, 2)) @ [0.03, 0.03j]
        errors.append(errors_in_sd(update(FRAME, unknowns(), [replace(clean, readings=clean.readings * (1 + noise))])))
    assert np.sqrt(np.mean(np.square(errors))) < 1.5


@pytest.mark.parametrize("known", [True, False])
def test_gauges_that_were_not_zeroed(known):
    test = pull(known=known)
    fit = update(FRAME, unknowns(), [replace(test, readings=test.readings + np.array([[0.003], [0.0], [-0.2]]))])
    assert kinds(fit) == ["offset"]
    assert abs(errors_in_sd(fit)).max() < 4
    assert fit.parameters["k1"].sd < 50


def test_missing_readings_count_as_absent_rows():
    test, kept = hammer(), np.arange(400) % 3 > 0
    holed = update(FRAME, unknowns(), [replace(test, readings=np.where(kept, test.readings, np.nan))])
    short = update(FRAME, unknowns(), [test.rows(kept)])
    assert abs(errors_in_sd(holed, short.last.theta)).max() < 0.2
    assert holed.parameters["k2"].sd == pytest.approx(short.parameters["k2"].sd, rel=0.01)


def test_exact_data_are_no_misfit():
    fit = update(FRAME, unknowns(), [hammer(share=0.0, known=False)])
    assert fit.last.theta == pytest.approx(TRUTH, rel=1e-5)
    assert not fit.events


def test_one_row_cannot_tell_its_noise():
    fit = update(FRAME, unknowns(), [pull(rows=1, known=False)])
    assert kinds(fit) == ["noise"]
    assert fit.parameters["k1"].sd > 0.015 * TRUTH[0]


def test_a_range_holds_and_its_edge_is_reported():
    prior = [Parameter("k1", 3500, 1000 / 12**0.5, 3000, 4000, uniform=True), *unknowns()[1:]]
    fit = update(FRAME, prior, [pull()])
    assert fit.parameters["k1"].mean == pytest.approx(4000)
    assert "prior" in kinds(fit)


def test_too_much_data_is_refused(monkeypatch):
    monkeypatch.setattr(neumann, "MAX_SLOPES", 1000)
    with pytest.raises(ModelError, match="2,400 readings are too many"):
        update(FRAME, unknowns(), [hammer()])


def test_a_slipped_decimal_point_is_reported():
    test = pull(known=False)
    test.readings[1, 7] *= 10
    (event,) = update(FRAME, unknowns(), [test]).events
    assert (event.type, event.details["channels"]) == ("misfit", ["b"])
