"""Each rig's equations are held to the closed-form frequency response of the structure and its sensors."""

import numpy as np
import pytest

import shakeid
from estimator.compiler.modes import find_modes
from estimator.compiler.numeric import NumericModel
from tests.estimator.records import rig_from

S = 2j * np.pi * np.array([2.0, 3.0, 7.0])
TRANSMISSIBILITY = (2 * S + 700) / (2 * S**2 + 2 * S + 700)
TABLE, FLOOR = {"input": "base_acceleration"}, {"measures": "acceleration"}
GEOPHONE = {"frequency": 4.5, "damping": 0.6}


def highpass(hz):
    return S / (S + 2 * np.pi * hz)


def geophone(frequency, damping):
    omega = 2 * np.pi * frequency
    return S**2 / (S**2 + 2 * damping * omega * S + omega**2)


def storey(folder, table, floor, **keys):
    model = {"type": "shear_frame", "storeys": [{"mass": 2, "spring": 700, "damper": 2}]}
    return rig_from(folder, model=model, channels={"table": table, "floor": floor}, **keys)


def response(rig, *parameters):
    """From the input's reading to the measure's, as the conditioning hands them over."""
    numeric = NumericModel(rig.model)
    z, nx = numeric.at_rest(np.array(parameters)), numeric.nx
    A, H = numeric.slope_jacobian(z)[:, :nx], numeric.sense_jacobian(z)[0, :nx]
    B = [numeric.call("slope", nx, z, unit) for unit in np.eye(3)[:2]]  # of the reading, and of its rate
    D = [numeric.call("sense", 1, z, unit)[0] for unit in np.eye(3)[:2]]
    return np.array([H @ np.linalg.solve(s * np.eye(nx) - A, B[0] + s * B[1]) + D[0] + s * D[1] for s in S])


def test_a_highpass_on_each_channel(tmp_path):
    rig = storey(tmp_path, TABLE | {"highpass": 0.5}, FLOOR | {"highpass": 0.2})
    assert response(rig) == pytest.approx(TRANSMISSIBILITY * highpass(0.2) / highpass(0.5), rel=0.003)


def test_a_geophone_behind_a_highpass_adds_no_mode(tmp_path):
    rig = storey(tmp_path, TABLE, {"measures": "velocity", "geophone": GEOPHONE, "highpass": 0.5})
    assert response(rig) == pytest.approx(TRANSMISSIBILITY / S * geophone(**GEOPHONE) * highpass(0.5))
    numeric = NumericModel(rig.model)
    [mode] = find_modes(numeric, np.empty(0), np.empty((0, 0)))
    assert mode.frequency == pytest.approx(np.sqrt(350) / (2 * np.pi))
    assert numeric.slowest_period(numeric.at_rest()) == pytest.approx(1 / mode.frequency)


def test_a_geophone_on_the_table(tmp_path):
    rig = storey(tmp_path, {"input": "base_velocity", "geophone": GEOPHONE}, {"measures": "velocity"})
    assert response(rig) == pytest.approx(TRANSMISSIBILITY / geophone(**GEOPHONE), rel=0.025)


@pytest.mark.parametrize("on_input", [False, True])
def test_scale_and_delay_as_parameters(on_input, tmp_path):
    unknown = {"scale": "gain", "delay": "lag"}
    parameters = {"gain": {"guess": 10, "sd": 1}, "lag": {"guess": 0.02, "sd": 0.002}}
    channels = (TABLE | unknown, FLOOR) if on_input else (TABLE, FLOOR | unknown | {"highpass": 0.5})
    rig = storey(tmp_path, *channels, parameters=parameters)
    applied = rig.spec.channels["table" if on_input else "floor"]
    assert (applied.scale, applied.delay) == (10, 0.02)
    left_over = 10 / 11 * np.exp(-0.001 * S)
    sensors = 1 / left_over if on_input else left_over * highpass(0.5)
    assert response(rig, 11, 0.021) == pytest.approx(TRANSMISSIBILITY * sensors, rel=0.002)


@pytest.mark.parametrize(
    ("keys", "hz"),
    [
        ({"iepe": "100 mV/g"}, 0.5),
        ({"coupling": "ac"}, 0.5),
        ({"iepe": "100 mV/g", "highpass": 0.1}, 0.1),
        ({"iepe": "100 mV/g", "highpass": 0}, 0),
        ({"iepe": "100 mV/g", "coupling": "dc"}, 0),
        ({}, 0),
    ],
)
def test_an_ni_source_fills_in_its_coupling(keys, hz, tmp_path):
    rig = storey(tmp_path, TABLE, FLOOR | keys, source={"type": "nidaqmx"})
    assert response(rig) == pytest.approx(TRANSMISSIBILITY * highpass(hz))


@pytest.mark.parametrize(
    ("table", "floor", "words"),
    [
        ({}, {"geophone": GEOPHONE}, "a geophone reads velocity"),
        ({}, {"measures": "velocity", "geophone": GEOPHONE | {"damping": 60}}, "write 0.6"),
        ({}, {"highpass": 50}, "far below the rate"),
        ({}, {"scale": "gian"}, "neither a number nor a parameter"),
        ({"input": "base_displacement", "highpass": 0.5}, {}, "Couple this channel to DC"),
        ({"input": "base_velocity", "scale": "gain"}, {}, "cannot be estimated"),
        ({"hold": True, "delay": "gain"}, {}, "held input"),
    ],
)
def test_refusals(table, floor, words, tmp_path):
    with pytest.raises(shakeid.InputError, match=words):
        storey(tmp_path, TABLE | table, FLOOR | floor, rate=100, parameters={"gain": {"guess": 1, "sd": 0.1}})
