"""States, outputs and extras say what they are."""

from dataclasses import replace

import numpy as np
import pytest

import shakeid
from estimator.compiler.numeric import NumericModel
from estimator.demands.kinematics import find_kinematics
from estimator.models.description import Output, Slots, StateTable
from estimator.models.elements import Element, Hysteresis, Laws

PARAMETERS = {"k": {"guess": 100, "sd": 30}, "c": {"guess": 0, "sd": 1}}
MOTION, FORCE, ACCELERATION = Output("motion"), Output("force"), Output("acceleration", known_weights=True)


def model_of(model, channels, **parameters):
    return shakeid.load_rig({"model": model, "parameters": PARAMETERS | parameters, "channels": channels}).model


def equations(states, *measures):
    model = {"type": "equations", "states": states, "constants": {"m": 2}}
    return model_of(model, {f"y{j}": {"measures": text} for j, text in enumerate(measures)})


def frame(channels, **parameters):
    loop = {"stiffness": 50, "A": 1, "beta": 2, "gamma": 1, "n": 1}
    storeys = [{"mass": 2, "spring": "k", "damper": "c"}, {"mass": 2, "spring": 80, "bouc_wen": loop}]
    return model_of({"type": "shear_frame", "storeys": storeys}, channels, **parameters)


def test_the_roles_in_equations_come_from_their_form_and_not_from_their_names():
    states = {"v": "x", "x": "-(k*v + c*x + r + sign(x))/m", "r": "x - abs(x)*r", "heat": "x**2 - heat"}
    model = equations(states, "v", "-(k*v + c*x + r)/m", "(k*v + c*x + r)*k", "k*x")
    assert [state.role for state in model.states] == ["displacement", "velocity", "internal", "other"]
    assert model.states[0].velocity == 1
    assert model.measured == [MOTION, ACCELERATION, FORCE, MOTION]


def test_an_undamped_displacement_is_no_force():
    assert equations({"x": "v", "v": "-k*x + c"}, "x", "k*x").measured == [MOTION, ACCELERATION]


@pytest.mark.parametrize(("force", "uses_time"), [("sin(t)", True), ("tanh(x)", False)])
def test_equations_say_whether_time_drives_them(force, uses_time):
    assert equations({"x": "v", "v": f"{force} - k*x - c*v"}, "x").uses_time == uses_time


def test_a_frame_declares_its_states_and_storeys():
    model = frame({"table": {"input": "base_acceleration"}, "roof": {"measures": "velocity", "floor": 2}})
    assert [state.role for state in model.states] == 2 * ["displacement"] + 2 * ["velocity"] + 2 * ["internal"]
    named = [(e.weights, model.extras[e.drift], model.extras[e.force]) for e in model.elements]
    assert named == [((1, 0), "drift1", "force1"), ((-1, 1), "drift2", "force2")]


def test_an_accelerometer_with_an_unknown_delay_is_still_one():
    channels = {"a": {"measures": "acceleration", "floor": 1, "delay": "lag"}, "d": {"measures": "drift", "floor": 2}}
    model = frame(channels, lag={"guess": 0, "sd": 0.01})
    assert [(output.role, output.known_weights) for output in model.measured] == [
        ("acceleration", False),
        ("motion", False),
    ]
    everywhere = np.ones(len(model.sensors), bool)
    found = find_kinematics(
        numeric := NumericModel(model), numeric.anywhere()[numeric.parameters], everywhere, everywhere
    )
    assert found.lasting[-2:].tolist() == [False, True]


def test_an_output_needs_no_channel():
    both = frame({"a": {"measures": "acceleration", "floor": 1}, "d": {"measures": "drift", "floor": 2}})
    one = NumericModel(replace(both, measures=(replace(both.measures[1], column=0),)))
    z = one.at_rest()
    z[:2] = 0.25, 1.0
    assert one.model.measured == [MOTION]
    assert one.call("sense", one.code.NY, z).tolist() == [0.75]


def test_an_element_is_as_stiff_in_small_motion_as_its_laws_say():
    weights = np.array([0.5, -2.0])
    element = Element(
        weights, Laws({"spring": 3.0, "bilinear": 4.0, "cubic": 9.0}, Hysteresis(5.0, 2.0, 1.0, 1.0, 1.0))
    )
    stiffness = sum(np.prod(factors) * part for factors, part in element.stiffness())
    np.testing.assert_allclose(stiffness, (3 + 4 / 2 + 5 * 2) * np.outer(weights, weights))


def test_an_elements_force_follows_its_weighted_deformation():
    slot, element = Slots([]), Element(np.array([0.5, -2.0]), Laws({"spring": 3.0, "damper": 5.0}))
    force = element.force(["4", "0.25"], ["2", "1"], StateTable([], []), slot)
    model = equations({"x": "k*x + c"}, force.replace("c0", "3").replace("c1", "5"))
    numeric = NumericModel(model)
    assert slot.constants == [3, 5]
    assert numeric.call("sense", 1, numeric.at_rest()).tolist() == [3 * 1.5 + 5 * -1]
