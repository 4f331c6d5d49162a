"""The smoother, against filterpy's and against the truth."""

import numpy as np
import pytest
from filterpy.common import van_loan_discretization
from filterpy.kalman import KalmanFilter

import shakeid
from estimator.demands import smoother
from tests.estimator import records
from tests.estimator.demands.frames import live_and_smoothed
from tests.estimator.filters import test_kernels as linear


@pytest.mark.parametrize("kind", ["kf", "ekf"])
def test_it_matches_filterpy_on_a_linear_model(kind, tmp_path):
    """filterpy's smoother takes no input, so it gets the readings less the response to the input."""
    rows, peer, A, dt = linear.linear_rows(), KalmanFilter(2, 1), linear.A, linear.DT
    rows[200:230, 1] = np.nan
    peer.F, peer.Q = van_loan_discretization(A, np.array([[0], [linear.PROCESS_NOISE]]), dt)
    peer.P, peer.H, peer.R = linear.START[1][:2, :2], np.eye(1, 2), np.eye(1) * linear.NOISE**2
    forced, gain = np.zeros((len(rows), 2)), np.linalg.solve(A, (peer.F - np.eye(2))[:, 1])
    means, covariances = [], []
    for i, (_, y) in enumerate(rows):
        if i:
            forced[i] = peer.F @ forced[i - 1] + gain * rows[i - 1, 0]
            peer.predict()
        if not np.isnan(y):
            peer.update(y - forced[i, 0])
        means.append(peer.x.copy())
        covariances.append(peer.P.copy())
    means, covariances, *_ = peer.rts_smoother(np.array(means), np.array(covariances))

    _, (found, _) = live_and_smoothed(linear.oscillator(tmp_path, linear.LINEAR, {}), rows, 1 / dt, kind)
    sd = np.sqrt(covariances.diagonal(axis1=1, axis2=2))
    assert np.abs((found.mean - forced - means[:, :, 0]) / sd).max() < 0.002
    np.testing.assert_allclose(found.sd, sd, rtol=0.002)


def test_the_length_of_its_segments_changes_nothing(monkeypatch):
    rig, rows = shakeid.load_rig("frame"), records.frame()[0][:3000]
    _, (whole, demands) = live_and_smoothed(rig, rows, 1000)
    monkeypatch.setattr(smoother, "SEGMENT_BYTES", 0)
    _, (pieces, same) = live_and_smoothed(rig, rows, 1000)
    np.testing.assert_array_equal(pieces.mean, whole.mean)
    np.testing.assert_array_equal(pieces.variance, whole.variance)
    assert same == demands


def test_the_start_gains_from_the_whole_record_and_a_change_stays_where_it_was():
    rows, states = records.frame(seconds=16, k2=2500.0)
    (live, _), (found, _) = live_and_smoothed(shakeid.load_rig("frame"), rows, 1000)
    early = slice(1000, 2500)
    assert np.std((found["x3"] - states[:, 2])[early]) < np.std((live["x3"] - states[:, 2])[early])
    assert found["k2"][[0, 5500, 7000, -1]] == pytest.approx([3100, 3100, 2500, 2500], rel=0.01)
