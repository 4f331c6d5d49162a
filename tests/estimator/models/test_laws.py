"""The nonlinear laws, against return mappings, OpenSees's materials and SciPy's solvers."""

import numpy as np
import pytest
from scipy import integrate, signal

import shakeid
from estimator.compiler.numeric import NumericModel
from shakeid.analysis.check.trial import check_trial
from shakeid.rig.simulator.record import simulated_record
from tests.estimator.models.hysteresis import CHANNELS, bilinear, forces_of, path

K, FY = 2e6, 1e4
DY = FY / K
STEP = DY / 100
CYCLES = DY * path(0.5, -2, 3, -1, 5, -5, 0, step=0.01)
SHARP = 50
ELEMENT = {
    "rate": 1000,
    "model": {"type": "element", "spring": "k", "yields": {"force": "Fy", "hardening": "alpha"}},
    "parameters": {
        "k": {"guess": 1.5e6, "sd": 6e5},
        "Fy": {"guess": 13e3, "sd": 5e3},
        "alpha": {"guess": 0.2, "sd": 0.15},
    },
    "channels": CHANNELS,
}


@pytest.fixture(scope="module")
def opensees():
    """The forces of one of its materials."""
    try:
        import openseespy.opensees as ops
    except (ImportError, RuntimeError) as error:
        pytest.skip(f"OpenSeesPy cannot be imported: {error}")

    def forces(material, *values, drifts=CYCLES, dt=1.0):
        ops.wipe()
        ops.uniaxialMaterial(material, 1, *values)
        ops.testUniaxialMaterial(1)
        found = []
        for drift, rate in zip(drifts, np.diff(drifts, prepend=0) / dt, strict=True):
            ops.setStrain(drift, rate)
            found.append(ops.getStress())
        return np.array(found)

    return forces


@pytest.mark.parametrize("hardening", [0, 0.1, 0.5])
def test_a_sharp_corner_gives_the_bilinear_law(hardening):
    found = forces_of(CYCLES, spring=K, yields={"force": FY, "hardening": hardening, "sharpness": SHARP})
    assert np.abs(found - bilinear(CYCLES, K, FY, hardening)).max() < 0.02 * FY


def test_a_sharp_corner_gives_steel01(opensees):
    found = forces_of(CYCLES, spring=K, yields={"force": FY, "hardening": 0.05, "sharpness": SHARP})
    assert np.abs(found - opensees("Steel01", FY, K, 0.05)).max() < 0.02 * FY


def test_a_round_corner_has_the_strength_of_steel02_but_fuller_loops(opensees):
    """Steel02 softens as soon as it unloads, whereas the hinge waits until its force has reversed."""
    expected = opensees("Steel02", FY, K, 0.05, 20, 0.925, 0.15)
    found = forces_of(CYCLES, spring=K, yields={"force": FY, "hardening": 0.05, "sharpness": 2})
    assert found.max() == pytest.approx(expected.max(), rel=0.03)
    assert 1 < np.trapezoid(found, CYCLES) / np.trapezoid(expected, CYCLES) < 1.25


@pytest.mark.parametrize("exponent", [0.3, 1, 1.5])
def test_viscous_is_that_of_opensees(opensees, exponent):
    drifts = 0.01 * np.sin(np.arange(1, 200) / 20)
    found = forces_of(drifts, 0.01, viscous={"coefficient": 500, "exponent": exponent})
    assert found == pytest.approx(opensees("Viscous", 500, exponent, drifts=drifts, dt=0.01), rel=1e-6)


@pytest.mark.parametrize("ductility", [0.5, 3, 6])
def test_degrading_takes_its_share_for_each_yield_drift_of_the_set(ductility):
    out, back = DY * path(ductility, step=0.01), DY * (ductility - path(2, step=0.01))
    law = {"force": FY, "sharpness": SHARP, "degrading": 0.1}
    forces = forces_of(np.concatenate([out, back]), spring=K, yields=law)[len(out) :]
    at = np.abs(forces).argmin()
    stiffness = (forces[at - 1] - forces[at + 1]) / (2 * STEP)
    assert K / stiffness == pytest.approx(1 + 0.1 * back[at] / DY, rel=0.01)
    assert forces.max() == pytest.approx(min(ductility, 1) * FY, rel=0.03)


def test_pinching_softens_the_loop_near_zero_force_but_keeps_its_strength():
    drifts = DY * path(0.6, -0.6, 5, -5, 5, step=0.01)
    full, pinched = (forces_of(drifts, spring=K, yields={"force": FY, "pinching": share}) for share in (0, 0.3))
    small, rising, last = slice(180), slice(-1000, None), slice(-2000, None)
    slopes = [np.gradient(each[rising])[np.abs(each[rising]).argmin()] for each in (full, pinched)]
    works = [np.trapezoid(each[last], drifts[last]) for each in (full, pinched)]
    assert np.abs(pinched[small] - full[small]).max() < 0.01 * FY
    assert pinched[-1] == pytest.approx(FY, rel=0.02)
    assert slopes[1] < 0.5 * slopes[0] and 0 < works[1] < 0.9 * works[0]


def shaken(model, amplitude, frequency, channels, rate=200):
    """The simulator's true states and exact readings under a sine of the table, and that sine as a function."""
    motion = {"type": "harmonic", "amplitude": amplitude, "frequency": frequency, "ramp": 0}
    source = {"type": "simulation", "motion": motion, "duration": 3, "rest": 0, "noise_share": 0, "offset_share": 0}
    rig = shakeid.load_rig({"rate": rate, "model": model, "channels": channels, "source": source})
    return simulated_record(rig).whole(), lambda t: amplitude * np.sin(2 * np.pi * frequency * t)


def leapfrog(masses, resistance, ground, base=1.0, rate=200, fine=20):
    """The displacements for 3 s. `resistance(x, v)` is called once a step, so it may keep a history."""
    x, v, h, found = np.zeros(len(masses)), np.zeros(len(masses)), 1 / (rate * fine), []
    for step in range(3 * rate * fine):
        found.append(x)
        v = v - (resistance(x, v) / masses + base * ground(step * h)) * h
        x = x + v * h
    return np.array(found[::fine])


def test_a_frame_with_flexible_beams_yields_where_its_shear_reaches_the_strength():
    springs, strengths, beam, height = np.array([4e6, 3e6]), np.array([2.2e4, 1.3e4]), 2e7, 3.0
    storeys = [
        {"mass": 4e3, "spring": k, "height": height, "beam": beam, "yields": {"force": force, "sharpness": SHARP}}
        for k, force in zip(springs.tolist(), strengths.tolist(), strict=True)
    ]
    channels = {"table": {"input": "base_acceleration"}, "a": {"measures": "acceleration", "floor": 2}}
    record, ground = shaken({"type": "shear_frame", "storeys": storeys}, 2.5, 2, channels)

    # Slope-deflection, over the two drifts and the two joints' rotations, which are then condensed.
    (k1, k2), h = springs, height
    coupling = -h / 2 * np.array([[k1, 0], [k2, k2]])
    joints = beam * np.eye(2) + h**2 / 6 * np.array([[2 * (k1 + k2), k2], [k2, 2 * k2]])
    stiffness, slip = np.diag(springs) - coupling @ np.linalg.solve(joints, coupling.T), np.zeros(2)

    def resistance(x, v):
        drifts = np.diff(x, prepend=0)
        for i in (0, 1, 0, 1):
            shear = stiffness[i] @ (drifts - slip)
            slip[i] += (shear - np.clip(shear, -strengths[i], strengths[i])) / stiffness[i, i]
        return -np.diff(stiffness @ (drifts - slip), append=0)

    expected = leapfrog(np.full(2, 4e3), resistance, ground)
    assert np.abs(expected[:, 0]).max() > 3 * strengths[0] / springs[0]
    assert np.abs(record.truth[:, :2] - expected).max() < 0.03 * np.abs(expected).max()


def test_a_buildings_walls_take_the_laws_of_a_storey():
    """One wall yields, so the floor twists. Another has a nonlinear damper, and a third hardens in one sense."""
    arms = np.array([[1, 0, -2], [1, 0, 2], [0, 1, 3], [0, 1, -3]])
    places = ([0, 2], "x"), ([0, -2], "x"), ([3, 0], "y"), ([-3, 0], "y")
    walls = [{"at": at, "direction": direction, "stiffness": K} for at, direction in places]
    walls[0]["yields"] = {"force": FY, "hardening": 0.1, "sharpness": SHARP}
    walls[1]["viscous"], walls[2]["bilinear"], walls[3]["damper"] = {"coefficient": 1e4, "exponent": 0.3}, K, 2e4
    model = {"type": "building", "storeys": [{"mass": 1e4, "inertia": 4e4, "walls": walls}]}
    channels = {"table": {"input": "base_acceleration"}, "shear": {"measures": "base_shear"}}
    record, ground = shaken(model, 3, 2, {name: keys | {"direction": "x"} for name, keys in channels.items()})
    slip, shears = np.zeros(1), []

    def resistance(x, v):
        d, w = arms @ x, arms @ v
        slip[:] = np.clip(slip, d[0] - DY, d[0] + DY)
        added = -0.9 * K * slip[0], 1e4 * np.sign(w[1]) * abs(w[1]) ** 0.3, K * max(d[2], 0), 2e4 * w[3]
        shears.append(arms[:, 0] @ (K * d + added))
        return arms.T @ (K * d + added)

    expected = leapfrog(np.array([1e4, 1e4, 4e4]), resistance, ground, np.array([1, 0, 0]))
    assert np.abs(expected @ arms[0]).max() > 3 * DY
    assert (np.abs(record.truth[:, :3] - expected).max(axis=0) < 0.03 * np.abs(expected).max(axis=0)).all()
    assert (record.readings[:, 1] - shears[::20]).std() < 0.02 * np.std(shears)


def band_noise(rng, seconds, rate, band):
    """With an rms of 1, after a second of rest."""
    time = np.arange(round(seconds * rate)) / rate
    noise = signal.sosfilt(signal.butter(4, band, "bandpass", fs=rate, output="sos"), rng.normal(size=len(time)))
    return time, noise / noise.std() * np.clip(time - 1, 0, 1)


def means(estimator):
    return {name: found.mean for name, found in estimator.parameters.items()}


def test_an_element_is_identified_from_an_imposed_displacement():
    """The motion grows slowly, so the first yielding comes after the spring has been learnt."""
    rig = shakeid.load_rig(ELEMENT | {"limits": {"drift": 2 * DY}})
    for rng in np.random.default_rng(0).spawn(4):
        time, x = band_noise(rng, 30, 1000, [0.8, 2.5])
        x *= 1.5 * DY * np.clip((time - 1) / 8, 0, 1)
        force, estimator = bilinear(x, K, FY, 0.1), rig.build_filter()
        estimator.process(np.column_stack([x, force]) + rng.normal(0, [1e-5, 50], (len(x), 2)))
        found, (drift,) = means(estimator), estimator.demands.drift
        assert [found["k"], found["Fy"]] == pytest.approx([K, FY], rel=0.1)
        true = np.abs(x).max(), np.abs(force).max(), np.trapezoid(force, x)
        assert (drift.peak, drift.shear, drift.energy) == pytest.approx(true, rel=0.03)
        passed = next(event.time for event in estimator.events if event.type == "limit")
        assert passed == pytest.approx(time[np.argmax(np.abs(x) > 2 * DY)], abs=0.01)


def test_the_bouc_wen_benchmark_is_identified():
    """Noël and Schoukens's equations, with their rate, band and rms of force."""
    rng = np.random.default_rng(0)
    lines, phases = 2 * np.pi * np.arange(5, 150.1, 0.5), rng.uniform(0, 2 * np.pi, 291)

    def force(t):
        return 50 * np.sqrt(2 / len(lines)) * np.sin(lines * t + phases).sum() * min(max(4 * t - 2, 0), 1)

    def slope(t, state):
        y, v, z = state
        return v, (force(t) - 10 * v - 5e4 * y - z) / 2, 5e4 * v - 1e3 * (0.8 * abs(v) * z - 1.1 * v * abs(z))

    time = np.arange(4 * 750) / 750
    y = integrate.solve_ivp(slope, (0, 4), [0, 0, 0], t_eval=time, rtol=1e-5, atol=1e-9, max_step=2e-3).y[0]
    truth = {"c": 10, "k": 5e4, "kz": 5e4, "beta": -1100, "gamma": 800}
    guesses = {
        name: factor * true for (name, true), factor in zip(truth.items(), (1.4, 0.8, 1.2, 0.7, 1.3), strict=True)
    }
    storey = {
        "mass": 2,
        "spring": "k",
        "damper": "c",
        "bouc_wen": {"stiffness": "kz", "beta": "beta", "gamma": "gamma"},
    }
    rig = {
        "rate": 750,
        "model": {"type": "shear_frame", "storeys": [storey]},
        "parameters": {name: {"guess": guess, "sd": 0.4 * abs(guess)} for name, guess in guesses.items()},
        "channels": {"u": {"input": "force", "noise": 0}, "y": {"measures": "displacement"}},
    }
    estimator = shakeid.load_rig(rig).build_filter()
    estimator.process(np.column_stack([list(map(force, time)), y + rng.normal(0, 8e-6, len(y))]))
    assert means(estimator) == pytest.approx(truth, rel=0.05)


def test_a_damper_with_an_unknown_root_is_identified_in_equations():
    rng, rate, fine = np.random.default_rng(0), 200, 20
    time, force = band_noise(rng, 10, rate * fine, [0.5, 5])
    x, v, found = 0.0, 0.0, []
    for push in 10 * force:
        found.append(x)
        v += (push - 150 * x - 4 * np.sign(v) * abs(v) ** 0.4) * time[1]
        x += v * time[1]
    unknowns = {"k": (120, 40), "C": (6, 3), "alpha": (0.6, 0.25)}
    rig = {
        "rate": rate,
        "model": {"type": "equations", "states": {"x": "v", "v": "u - k*x - C*sign(v)*abs(v)**alpha"}},
        "parameters": {name: {"guess": guess, "sd": sd} for name, (guess, sd) in unknowns.items()},
        "channels": {"force": {"input": "u"}, "position": {"measures": "x"}},
    }
    rows, estimator = np.column_stack([10 * force, found])[::fine], shakeid.load_rig(rig).build_filter()
    estimator.process(rows + 0.01 * rows.std(axis=0) * rng.normal(size=rows.shape))
    assert means(estimator) == pytest.approx({"k": 150, "C": 4, "alpha": 0.4}, rel=0.03)


@pytest.mark.parametrize(
    "law", [{}, {"cubic": 1e9}, {"bilinear": K}, {"yields": {"force": FY}}, {"yields": {"force": FY, "hardening": 0.1}}]
)
def test_an_element_is_linear_only_if_its_laws_are(law):
    rig = shakeid.load_rig({"model": {"type": "element", "spring": K, "damper": 5} | law, "channels": CHANNELS})
    assert NumericModel(rig.model).linear == (not law)


def test_check_finds_an_elements_reversed_load_cell(tmp_path):
    _, x = band_noise(np.random.default_rng(0), 8, 1000, [0.8, 2.5])
    rows = np.column_stack([DY * x, -bilinear(DY * x, K, FY, 0.1)])
    rows += np.random.default_rng(1).normal(0, [1e-5, 50], rows.shape)
    np.savetxt(tmp_path / "test.csv", rows, delimiter=",", header="x,force", comments="")
    rig = shakeid.load_rig(ELEMENT)
    found = check_trial(rig, rig.open_record([tmp_path / "test.csv"]))
    assert [finding.type for finding in found.findings] == ["sign"]
