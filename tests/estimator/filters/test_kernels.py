"""The fast kernels against textbook filters and filterpy.

The rigs state more noise than the records have, so the robust noise estimate and the outlier gate stay idle.
"""

import numpy as np
import pytest
from filterpy.common import van_loan_discretization
from filterpy.kalman import ExtendedKalmanFilter, KalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter
from scipy import integrate, signal

import shakeid
from tests.estimator import records
from tests.estimator.records import bare

DT, NOISE, PROCESS_NOISE = 0.01, 0.03, 0.05
START = np.array([0, 0, 6.5, 0.8, 2.5]), np.diag([0.01, 0.02, 0.5, 0.05, 0.5]) ** 2
HALF_Q = np.diag([0, PROCESS_NOISE**2 * DT / 2, 0, 0, 0])
H = np.eye(1, 5)


def oscillator(folder, storey, parameters, hold=True):
    return records.rig_from(
        folder,
        rate=1 / DT,
        model={
            "type": "shear_frame",
            "storeys": [{"mass": 1, **storey}],
            "process_noise": PROCESS_NOISE,
            "initial": {"displacement": 0.01, "velocity": 0.02},
        },
        parameters=parameters,
        channels={
            "force": {"input": "force", "noise": 0, "offset": 0, "hold": hold},
            "x": {"measures": "displacement", "noise": NOISE, "offset": 0},
        },
    )


def fast_duffing(folder, kind, rows):
    priors = zip(records.DUFFING, START[0][2:].tolist(), np.sqrt(np.diag(START[1]))[2:].tolist(), strict=True)
    parameters = {name: {"guess": guess, "sd": sd} for name, guess, sd in priors}
    rig = oscillator(folder, {"spring": "k", "damper": "c", "cubic": "alpha"}, parameters)
    return bare(rig, kind, reruns=False).process(rows)


def slope(z, u):
    x, v, k, c, alpha = z
    return np.array([v, u - c * v - k * x - alpha * x**3, 0, 0, 0])


def runge_kutta(z, u):
    k1 = slope(z, u)
    k2 = slope(z + DT / 2 * k1, u)
    k3 = slope(z + DT / 2 * k2, u)
    return z + DT / 6 * (k1 + 2 * k2 + 2 * k3 + slope(z + DT * k3, u))


def transition(before, after):
    x, v, k, c, alpha = (before + after) / 2
    A = DT * np.vstack([[0, 1, 0, 0, 0], [-k - 3 * alpha * x**2, -c, -x, -v, -(x**3)], np.zeros((3, 5))])
    return np.eye(5) + A + A @ A / 2


def textbook_update(z, P, y, expected, C, S):
    if np.isnan(y):
        return z, P
    gain = C / (S + NOISE**2)
    return z + gain * (y - expected), P - np.outer(gain, C)


def textbook_ekf(rows):
    z, P = START
    for i, (_, y) in enumerate(rows):
        if i:
            moved = runge_kutta(z, rows[i - 1, 0])
            F = transition(z, moved)
            z, P = moved, F @ (P + HALF_Q) @ F.T + HALF_Q
        z, P = textbook_update(z, P, y, z[0], P[0], P[0, 0])
        yield z, np.diag(P)


def filterpy_ekf(rows):
    peer = ExtendedKalmanFilter(5, 1)
    peer.x, peer.P, peer.R = *START, np.eye(1) * NOISE**2
    for i, (_, y) in enumerate(rows):
        if i:
            moved = runge_kutta(peer.x, rows[i - 1, 0])
            peer.F = transition(peer.x, moved)
            peer.Q = peer.F @ HALF_Q @ peer.F.T + HALF_Q
            peer.predict()
            peer.x = moved
        if not np.isnan(y):
            peer.update(np.array([y]), lambda _: H, lambda z: z[:1])
        yield peer.x.copy(), np.diag(peer.P).copy()


def textbook_ukf(rows):
    mean_weights = np.r_[1 - 5 / 3, np.full(10, 1 / 6)]
    covariance_weights = mean_weights + np.eye(11)[0] * (1 - 3 / 5 + 2)
    z, P = START
    for i, (_, y) in enumerate(rows):
        if i:
            spread = np.linalg.cholesky(3 * (P + HALF_Q)).T
            points = np.array([runge_kutta(point, rows[i - 1, 0]) for point in [z, *(z + spread), *(z - spread)]])
            z = mean_weights @ points
            P = (points - z).T * covariance_weights @ (points - z) + HALF_Q
        z, P = textbook_update(z, P, y, z[0], P[0], P[0, 0])
        yield z, np.diag(P)


def filterpy_ukf(rows):
    points = MerweScaledSigmaPoints(5, alpha=(3 / 5) ** 0.5, beta=2, kappa=0)
    peer = UnscentedKalmanFilter(5, 1, DT, lambda z: z[:1], lambda z, dt, u: runge_kutta(z, u), points)
    peer.x, peer.P, peer.Q, peer.R = *START, HALF_Q, np.eye(1) * NOISE**2
    for i, (_, y) in enumerate(rows):
        if i:
            peer.P = peer.P + HALF_Q
            peer.predict(u=rows[i - 1, 0])
        if not np.isnan(y):
            peer.sigmas_f = points.sigma_points(peer.x, peer.P)  # drawn again, so that they hold the process noise
            peer.update(np.array([y]))
        yield peer.x.copy(), np.diag(peer.P).copy()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("kind", "oracle"), [("ekf", textbook_ekf), ("ekf", filterpy_ekf), ("ukf", textbook_ukf), ("ukf", filterpy_ukf)]
)
def test_nonlinear_filters_match_their_oracles(kind, oracle, seed, tmp_path):
    rows = records.duffing(seed, noise=0.015)[:500]
    rows[100:110, 1] = np.nan
    means, variances = map(np.array, zip(*oracle(rows), strict=True))
    found = fast_duffing(tmp_path, kind, rows)
    np.testing.assert_allclose(found.mean, means, rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(found.variance, variances, rtol=1e-7)


LINEAR = {"spring": 7.0, "damper": 0.9}
A = np.array([[0, 1], [-7.0, -0.9]])


def linear_rows(noise=0.015):
    force = 4 * np.cos(3.5 * DT * np.arange(600))
    x = signal.lsim((A, [[0], [1]], [[1, 0]], [[0]]), force, DT * np.arange(600), interp=False)[1]
    return np.column_stack([force, x + noise * np.random.default_rng(0).normal(size=600)])


def test_kf_matches_filterpy_with_an_exact_discretisation(tmp_path):
    rows, peer = linear_rows(), KalmanFilter(2, 1, 1)
    peer.F, peer.Q = van_loan_discretization(A, np.array([[0], [PROCESS_NOISE]]), DT)
    peer.B = np.linalg.solve(A, (peer.F - np.eye(2))[:, 1:])
    peer.P, peer.H, peer.R = START[1][:2, :2], np.eye(1, 2), np.eye(1) * NOISE**2
    found = oscillator(tmp_path, LINEAR, {}).build_filter("kf").process(rows)
    for i, (_, y) in enumerate(rows):
        if i:
            peer.predict(rows[i - 1, 0])
        peer.update(y)
        np.testing.assert_allclose(found.mean[i], peer.x.ravel(), rtol=1e-9, atol=1e-12)
        np.testing.assert_allclose(found.variance[i], np.diag(peer.P), rtol=1e-9)


@pytest.mark.parametrize("hold", [True, False])
@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_all_agree_on_a_linear_model(kind, hold, tmp_path):
    rig, rows = oscillator(tmp_path, LINEAR, {}, hold), linear_rows()
    exact, found = (rig.build_filter(name).process(rows) for name in ("kf", kind))
    assert np.abs((found.mean - exact.mean) / exact.sd).max() < 0.002
    np.testing.assert_allclose(found.sd, exact.sd, rtol=0.002)


def test_a_smooth_input_is_followed_between_samples(tmp_path):
    """With no readings the filter is an integrator. At 12 samples a period a straight line would be 2 % off."""
    time, omega = DT * np.arange(300), 2 * np.pi / (12 * DT)

    def force(t):
        return np.sin(omega * t) * (1 - np.exp(-((t / 0.3) ** 2)))

    exact = integrate.solve_ivp(lambda t, y: A @ y + [0, force(t)], (0, 3), [0, 0], t_eval=time, rtol=1e-10, atol=1e-13)
    rows = np.column_stack([force(time), np.full(300, np.nan)])
    found = oscillator(tmp_path, LINEAR, {}, hold=False).build_filter("kf").process(rows)
    assert np.abs(found["v1"] - exact.y[1]).max() < 0.001 * np.abs(exact.y[1]).max()


def test_kf_refuses_unknowns():
    with pytest.raises(shakeid.InputError, match=r"has unknown parameters\. Use 'ekf'"):
        shakeid.load_rig("frame").build_filter("kf")
