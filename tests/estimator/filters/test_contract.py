"""What every filter promises, whatever its kind."""

import pickle

import numpy as np
import pytest

import shakeid
from estimator.filters import FILTERS, filter_class
from tests.estimator import records

KINDS = [kind for kind in FILTERS if kind != "kf"]  # it takes no unknowns; test_kernels.py holds it to the others


def build(kind):
    few = {"particles": 200} if hasattr(filter_class(kind).Options, "particles") else {}
    return shakeid.load_rig("duffing").build_filter(kind, seed=3, **few)


@pytest.fixture(scope="module")
def rows():
    rows = records.duffing()
    rows[300:305, 1] = rows[700, 0] = rows[900:940] = np.nan
    return rows


@pytest.mark.parametrize("kind", KINDS)
def test_the_same_bits_however_the_samples_arrive(kind, rows):
    whole, stepped, pieces = build(kind), build(kind), build(kind)
    expected = whole.process(rows)
    for row in rows:
        stepped.step(row)
    found = []
    for piece in np.split(rows, np.sort(np.random.default_rng(0).integers(len(rows), size=12))):
        found.append(pieces.process(piece))
        pieces = pickle.loads(pickle.dumps(pieces))
    for other in (stepped, pieces):
        assert (other.parameters, other.states, other.nis) == (whole.parameters, whole.states, whole.nis)
        assert (other.events, other.modes) == (whole.events, whole.modes)
    np.testing.assert_array_equal(np.vstack([part.mean for part in found]), expected.mean)
    np.testing.assert_array_equal(np.concatenate([part.time for part in found]), np.arange(len(rows)) / 100)


@pytest.mark.parametrize("kind", KINDS)
def test_estimates_are_named_finite_and_end_at_the_summary(kind, rows):
    estimator = build(kind)
    assert estimator.nis is None
    assert not estimator.parameters["k"].informed
    found = estimator.process(rows)
    assert found.names == ("x1", "v1", "k", "c", "alpha")
    assert np.isfinite(found.mean).all() and np.isfinite(found.sd).all()
    assert found["k"][-1] == pytest.approx(estimator.parameters["k"].mean, rel=1e-12)
    assert found["x1"][-1] == pytest.approx(estimator.states["x1"].mean, rel=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_a_row_of_the_wrong_length_is_refused(kind):
    estimator = build(kind)
    for call, rows in ((estimator.step, [1.0]), (estimator.step, 1.0), (estimator.process, np.zeros((4, 3)))):
        with pytest.raises(ValueError, match=r"2 readings \(force, x\)"):
            call(rows)
