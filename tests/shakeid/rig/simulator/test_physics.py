"""The simulated structure, against scipy's solvers and closed forms."""

import numpy as np
import pytest
from scipy import signal
from scipy.integrate import solve_ivp

from estimator.modal.identification import measure_modes
from estimator.simulation.distortion import Distortion
from shakeid.rig import load_rig
from shakeid.rig.simulator.record import simulated_record
from tests.shakeid.rig.simulator.rigs import PERFECT, changed, oscillator, saved

G = 9.80665
MASSES = np.array([1.8685, 1.8685, 1.7058])
DAMAGED = ("storey", 2), ("parameter", "k")
SINE = {"type": "harmonic", "amplitude": 4, "frequency": 0.5}


def solved(slope, start, t):
    return solve_ivp(slope, (0, t[-1]), start, "DOP853", t, rtol=1e-10, atol=1e-12).y


def run(rig, duration, seed=0):
    record = simulated_record(rig, duration=duration, seed=seed)
    _, readings, truth = record.whole()
    return np.arange(record.samples) / record.rate, readings.T, dict(zip(record.names, truth.T, strict=True))


def steady(t):
    """The oscillator's response to SINE, once its start has died away."""
    return (4 * np.exp(1j * np.pi * t) / (7 - np.pi**2 + 0.9j * np.pi)).imag


@pytest.mark.parametrize(("amplitude", "tolerance"), [(4, 1e-7), (4e6, 1e-4)], ids=["weak", "a hundred times stiffer"])
def test_a_hardening_oscillator(amplitude, tolerance):
    t, (force, x), truth = run(oscillator({"parameters.alpha.truth": 3}, motion=SINE | {"amplitude": amplitude}), 1.5)
    expected = solved(
        lambda t, y: [y[1], amplitude * np.sin(np.pi * t) - 0.9 * y[1] - 7 * y[0] - 3 * y[0] ** 3], [0, 0], t
    )
    np.testing.assert_allclose(force, amplitude * np.sin(np.pi * t), atol=1e-12 * amplitude)
    np.testing.assert_allclose(x, expected[0], atol=tolerance * np.abs(x).max())
    np.testing.assert_array_equal(x, truth["x1"])


def test_the_frame_reads_absolute_acceleration_in_g_while_a_storey_weakens():
    damage = [{"time": 0.5, "over": 0.5, "storey": 2, "factor": 0.8}, {"time": 1.2, "parameter": "c1", "value": 9}]
    t, readings, truth = run(changed("frame", motion=SINE | {"frequency": 3}, rest=0.2, damage=damage), 1.5)

    def accelerations(t, y):
        held = np.floor(t * 1000 + 1e-6) / 1000  # parameters move once a sample
        k = 2923.7 * np.array([1, np.interp(held, [0.5, 1], [1, 0.8]), 1])
        shears = k * np.diff(y[:3], prepend=0) + [9 if t >= 1.2 else 0.65, 0.65, 0.65] * np.diff(y[3:], prepend=0)
        return np.diff(shears, append=0) / MASSES

    def slope(t, y):
        return np.concatenate([y[3:], accelerations(t, y) - 4 * G * np.sin(6 * np.pi * max(t - 0.2, 0))])

    states = solve_ivp(slope, (0, t[-1]), np.zeros(6), t_eval=t, max_step=1e-3, rtol=1e-6).y
    expected = np.transpose([accelerations(*pair) for pair in zip(t, states.T, strict=True)]) / G
    np.testing.assert_allclose(readings[1:], expected, atol=1e-3 * np.abs(expected).max())
    assert not readings[:, :200].any()
    assert truth["k2"][[500, 750, 1000]] == pytest.approx(2923.7 * np.array([1, 0.9, 0.8]))
    assert truth["c1"][[1199, 1200]].tolist() == [0.65, 9]


@pytest.mark.parametrize(("kind", "order"), [("base_velocity", 1), ("base_displacement", 0)])
def test_a_table_known_by_its_velocity_or_displacement(kind, order, tmp_path):
    """The second storey shares the first one's parameter, so it is halved twice and the first storey once."""
    data = {
        "rate": 100,
        "model": {"type": "shear_frame", "storeys": [{"mass": 2, "spring": "k", "damper": 20}] * 2},
        "parameters": {"k": {"guess": 300, "sd": 100, "truth": 400}},
        "channels": {
            "top": {"measures": "acceleration", "floor": 2},
            "table": {"input": kind, "unit": "mm" + "/s" * order},
        },
        "source": PERFECT
        | {"motion": SINE, "damage": [{"time": 0, "factor": 0.5, key: what} for key, what in DAMAGED]},
    }
    t, (top, table), truth = run(load_rig(saved(tmp_path, data)), 15)
    s = 1j * np.pi
    ground, lower, upper = 0.004 * np.exp(s * t) / s**order, 200 + 20 * s, 100 + 20 * s
    floors = np.linalg.solve([[lower + upper + 2 * s * s, -upper], [-upper, upper + 2 * s * s]], [lower, 0])
    np.testing.assert_allclose(table, 4 * np.sin(np.pi * t), atol=1e-9)
    np.testing.assert_allclose(top[1200:], (s * s * floors[1] * ground).imag[1200:], atol=1e-8)
    np.testing.assert_allclose(truth["v1"][1200:], (s * (floors[0] - 1) * ground).imag[1200:], atol=1e-8)
    assert set(truth["k"]) == {200}


def test_equations_with_time_and_dry_friction(tmp_path):
    """Friction takes 2·μ/k off each half swing, and then holds the mass."""
    data = {
        "rate": 200,
        "model": {"type": "equations", "states": {"x": "v", "v": "-pi2*x - 0.1*pi2*sign(v)", "y": "cos(t)"}},
        "channels": {"y": {"measures": "y"}},
        "source": PERFECT | {"initial": {"x": 0.65}},
    }
    data["model"]["constants"] = {"pi2": np.pi**2}
    t, (y,), truth = run(load_rig(saved(tmp_path, data)), 5)
    np.testing.assert_allclose(y, np.sin(t), atol=1e-10)
    assert truth["x"][[200, 400, 600, 999]] == pytest.approx([-0.45, 0.25, -0.05, -0.05], abs=2e-3)


def test_process_noise_gives_the_stationary_variances():
    _, _, truth = run(oscillator({"model.process_noise": 0.5, "rate": 10}, motion=SINE | {"amplitude": 0}), 8000)
    assert [truth["x1"].var(), truth["v1"].var()] == pytest.approx([0.25 / (2 * 0.9 * 7), 0.25 / (2 * 0.9)], rel=0.05)


def test_a_held_input_is_a_zero_order_hold():
    t, (force, x), _ = run(oscillator({"channels.force.hold": True, "rate": 10}, motion=SINE), 70)
    np.testing.assert_allclose(x, signal.lsim(([1], [1, 0.9, 7]), force, t, interp=False)[1], atol=1e-7)


@pytest.mark.parametrize("delay", [0.03, 0.0234, -0.0177, 6.005, -6.005])
def test_a_delayed_channel_lags_the_truth(delay):
    t, (force, x), truth = run(oscillator({"channels.x.delay": delay, "channels.force.delay": 0.011}, motion=SINE), 50)
    np.testing.assert_allclose(x[4000:], steady(t - delay)[4000:], atol=1e-5)
    np.testing.assert_allclose(truth["x1"][4000:], steady(t)[4000:], atol=1e-5)
    np.testing.assert_allclose(force[2:], 4 * np.sin(np.pi * (t - 0.011))[2:], atol=1e-9)


def test_a_recorded_motion_keeps_its_own_unit_and_clock(tmp_path):
    rows = [f"{t:.2f},0,{0.002 * np.sin(np.pi * t):.10f}" for t in np.arange(1001) / 20]
    (tmp_path / "push.csv").write_text("\n".join(["time (s),other,jack (kN)", *rows]))
    motion = {"type": "recorded", "file": str(tmp_path / "push.csv"), "from": "jack", "scale": 2}
    t, (_, x), _ = run(oscillator(motion=motion), None)
    assert len(t) == 5000
    np.testing.assert_allclose(x[4000:], steady(t)[4000:], atol=1e-3)


def test_hysteresis_with_a_fractional_exponent():
    settings = {
        "model.storeys.1.bouc_wen.n": 1.5,
        "model.storeys.1.bouc_wen.process_noise": 0,
        "model.process_noise": 0,
    }
    t, _, truth = run(changed("bouc_wen", settings, motion=SINE), 4)

    def slope(t, y):
        x, v, r = y
        force = 4 * np.sin(np.pi * t) - 1.75 * x - 0.04 * v - 5.25 * r
        return [v, force, v - 0.5 * v * abs(r) ** 1.5 - 0.5 * abs(v) * np.sign(r) * abs(r) ** 1.5]

    np.testing.assert_allclose(truth["r1"], solved(slope, [0, 0, 0], t)[2], atol=1e-4)


def test_the_sensors_flaws_have_their_stated_response():
    time, angle = np.arange(60_000), 2 * np.pi * 0.004
    flaws = Distortion(np.array([1.02, 1.0]), np.array([0.01, 0.0]), np.array([0.0, 0.1]), 0.05, 0)
    waves = np.column_stack([np.cos(angle * time), 0 * time])
    read = np.concatenate(list(flaws.applied(np.array_split(waves, 117))))[-10_000:]
    s = 1j * angle
    expected = [1.02 * s / (s + 0.01), 0.1 * s**2 / (s**2 + 0.02 * 0.05 * s + 0.05**2)]
    assert 2 * np.exp(-s * time[-10_000:]) @ read / 10_000 == pytest.approx(expected, rel=2e-3)


def test_the_demos_frame_is_softer_and_rougher_than_its_model():
    readings = simulated_record(load_rig("demo"), duration=20).whole().readings
    exact, flawed = (
        measure_modes(rows[:, 1:], 1000, rows[:, :1], (1, 15)).modes
        for rows in (simulated_record(load_rig("frame"), duration=20).whole().readings, readings)
    )
    assert 0.97 < flawed[0].frequency / exact[0].frequency < 0.995  # flexible joints
    assert flawed[0].damping > exact[0].damping + 4 * flawed[0].damping_sd  # slip
