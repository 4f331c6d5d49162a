import json
import math

import msgspec
import numpy as np
import pytest

from daq.errors import InputError
from estimator.filters.particle.sampling import draw_prior
from shakeid.analysis.identify import identify_record
from shakeid.analysis.load_tests.identify import identify_tests
from shakeid.analysis.load_tests.simulate import simulate_tests
from shakeid.rig import load_rig
from shakeid.rig.prior import with_prior
from shakeid.rig.simulator.record import simulated_record
from tests.estimator import records
from tests.estimator.records import EXACT
from tests.shakeid.analysis.load_tests.rigs import C, K, oscillator, saved
from tests.shakeid.rig.simulator.rigs import changed

FOUND = {"k": {"mean": 950, "sd": 20}, "c": {"mean": 1.4, "sd": 0.001}}


def live_rig(folder, **parameters):
    rig = oscillator()
    del rig["tests"]
    rig["channels"]["table"] = {"input": "base_acceleration"}
    rig["parameters"] |= parameters
    return saved(folder, rig)


def seeded(folder, result, encoding="utf-8", **parameters):
    (folder / "result.json").write_text(json.dumps({"format": 1} | result), encoding=encoding)
    notes = []
    rig = with_prior(live_rig(folder, **parameters), folder / "result.json", notes.append)
    return {p.name: (p.guess, p.sd) for p in rig.model.parameters}, "\n".join(notes), rig


def result_of(**changes):
    return {"filters": {"ekf": {"parameters": FOUND | changes}}}


def test_a_hammer_test_seeds_a_live_rig(tmp_path):
    hammer = load_rig(
        simulate_tests(saved(tmp_path, oscillator() | {"calibration": EXACT}), tmp_path / "hammer", 0)[-1]
    )
    priors, _, _ = seeded(tmp_path, json.loads(msgspec.json.encode(identify_tests(hammer))))
    assert [guess for guess, _ in priors.values()] == pytest.approx([K, C], rel=0.02)
    assert priors["k"][1] == pytest.approx(0.01 * K, rel=0.01)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_sd_are_widened_for_correlation_and_change(encoding, tmp_path):
    priors, _, _ = seeded(tmp_path, result_of(), encoding)
    assert priors == {"k": pytest.approx((950, 20 * 2**0.5)), "c": pytest.approx((1.4, 0.014))}


@pytest.mark.parametrize(
    "result",
    [result_of(k=FOUND["k"] | {"sd_is_lower_bound": True}), result_of() | {"events": [{"type": "misfit"}]}],
)
def test_a_doubtful_result_moves_only_the_guess(result, tmp_path):
    priors, notes, _ = seeded(tmp_path, result)
    assert priors["k"] == (950, 400)
    assert "own sd is kept for: k" in notes


@pytest.mark.parametrize("found", [FOUND["c"] | {"informed": False}, {"mean": None, "sd": None}])
def test_what_is_not_taken_is_told(found, tmp_path):
    priors, notes, _ = seeded(tmp_path, result_of(c=found, k2=FOUND["k"]))
    assert priors == {"k": (950, 20), "c": (1, 1)}
    assert "as the rig has them: c" in notes
    assert "not in the rig: k2" in notes


def test_a_filter_that_collapsed_is_passed_over(tmp_path):
    filters = {"bootstrap": {"parameters": {"k": {"mean": 5, "sd": 1}}}, "ekf": {"parameters": FOUND}}
    priors, _, _ = seeded(tmp_path, {"filters": filters, "events": [{"type": "degenerate", "filter": "bootstrap"}]})
    assert priors["k"] == pytest.approx((950, 20 * 2**0.5))


def test_a_range_gives_way_but_drift_and_the_simulated_value_stay(tmp_path):
    priors, notes, rig = seeded(tmp_path, result_of(), k={"range": [500, 1500], "drift": 3}, c={"range": [2, 3]})
    assert (priors["k"], rig.spec.parameters["k"].drift, rig.spec.parameters["k"].simulated) == ((950, 20), 3, 1000)
    assert "outside the rig's range, so left as the rig has them: c" in notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "cannot read"),
        ("k = 950", "not JSON"),
        ("[1]", "not a shakeid result"),
        ('{"format": 2}', "not 2"),
        ('{"format": 1, "filters": {}}', "no filter"),
        ('{"format": 1, "filters": {"ekf": {"parameters": {"K1": {"mean": 1, "sd": 1}}}}}', "has K1; the rig has k, c"),
    ],
)
def test_refusals(text, message, tmp_path):
    if text:
        (tmp_path / "result.json").write_text(text)
    with pytest.raises(InputError, match=rf"result\.json: .*{message}"):
        with_prior(live_rig(tmp_path), tmp_path / "result.json")


def cubic_rig(**prior):
    return changed("duffing", {"parameters.alpha": prior})


@pytest.mark.parametrize(
    ("prior", "bounds"),
    [
        ({"guess": 3, "sd": 1.5}, (0, math.inf)),
        ({"guess": -3, "sd": 1.5}, (-math.inf, 0)),
        ({"guess": 3, "sd": 1.6}, (-math.inf, math.inf)),
        ({"guess": 3, "sd": 1, "positive": False}, (-math.inf, math.inf)),
        ({"guess": -3, "sd": 1, "positive": False}, (-math.inf, math.inf)),
        ({"range": [-1, 30]}, (-1, 30)),
    ],
)
def test_a_prior_that_is_clear_of_zero_keeps_its_sign(prior, bounds):
    [alpha] = [item for item in cubic_rig(**prior).model.parameters if item.name == "alpha"]
    assert (alpha.low, alpha.high) == bounds


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_estimates_keep_that_sign_against_the_readings(kind):
    rows = records.duffing()  # the truth is 3
    kept, free = (
        cubic_rig(guess=-3, sd=1.5, **keys).build_filter(kind).process(rows)["alpha"]
        for keys in ({}, {"positive": False})
    )
    assert kept.max() <= 0 < free[-1]


def test_a_result_neither_frees_a_sign_nor_gives_the_other(tmp_path):
    rig, path, found = cubic_rig(guess=3, sd=1), tmp_path / "result.json", []
    for mean in (0.5, -0.5):
        parameters = {"alpha": {"mean": mean, "sd": 0.4}}
        path.write_text(json.dumps({"filters": {"ekf": {"parameters": parameters}}}), encoding="utf-8")
        found += [(p.guess, p.low) for p in with_prior(rig, path, print).model.parameters if p.name == "alpha"]
    assert found == [(0.5, 0), (3, 0)]


def test_a_result_s_covariance_is_the_next_run_s_prior(tmp_path):
    first = changed("frame", {"source.duration": 4})
    result = identify_record(first, simulated_record(first), ["ekf"])
    (tmp_path / "result.json").write_bytes(msgspec.json.encode(result))
    found = result.filters["ekf"]
    sd, means = np.transpose([(each.sd, each.mean) for each in found.parameters.values()])
    assert np.diag(found.covariance.matrix) == pytest.approx(sd**2)
    started = with_prior(first, tmp_path / "result.json", print).build_filter("ekf")
    expected = np.array(found.covariance.matrix) + np.diag((0.01 * means) ** 2)
    np.testing.assert_allclose(started.tracker.kalman.parameters[1], expected, rtol=1e-9)
    assert np.abs(found.covariance.correlation - np.eye(len(sd))).max() > 0.3


@pytest.mark.parametrize("kind", ["ekf", "bootstrap"])
def test_a_filter_starts_from_the_stored_correlations(kind, tmp_path):
    found = {"k": {"mean": 950, "sd": 200}, "c": {"mean": 1.4, "sd": 0.3}}
    covariance = {"names": ["c", "k"], "matrix": [[0.09, -54], [-54, 4e4]]}
    _, _, rig = seeded(tmp_path, {"filters": {"ekf": {"parameters": found, "covariance": covariance}}})
    started = rig.model.prior_covariance
    if kind == "bootstrap":
        started = np.cov(draw_prior(rig.model.parameters, 4000, np.random.default_rng(0), rig.model.correlation))
    np.testing.assert_allclose(started, [[4e4, -54], [-54, 0.09]], rtol=0.05)
