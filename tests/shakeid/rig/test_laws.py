"""Mistakes in laws, elements and drifts are refused by name."""

import pytest

import shakeid
from shakeid.analysis.load_tests.model import build_specimen

YIELDS = {"spring": 1e3, "yields": {"force": 5}}
CHAIN = {"type": "matrices", "mass": [1, 1], "stiffness": [[2e3, -1e3], [-1e3, 1e3]], "base": {"x": [1, 1]}}
TABLE = {"table": {"input": "base_acceleration"}}
IMPOSED = {"x": {"input": "displacement"}, "f": {"measures": "force"}}


def frame(laws):
    model = {"type": "shear_frame", "storeys": [{"mass": 1} | laws]}
    return {"model": model, "channels": TABLE | {"a": {"measures": "acceleration"}}}


def building(laws):
    laws = {"stiffness" if key == "spring" else key: value for key, value in laws.items()}
    others = [{"at": [x, 0], "direction": "y", "stiffness": 1e3} for x in (-1, 1)]
    storey = {"mass": 1, "size": [2, 2], "walls": [{"at": [0, 0], "direction": "x"} | laws, *others]}
    channels = {"a": {"measures": "acceleration", "direction": "x"}}
    return {"model": {"type": "building", "storeys": [storey]}, "channels": channels}


def matrices(laws, **model):
    channels = TABLE | {"a": {"measures": "acceleration", "at": 2}}
    return {"model": CHAIN | {"elements": [{"at": 1} | laws]} | model, "channels": channels}


def element(laws, channels=IMPOSED):
    return {"model": {"type": "element"} | laws, "channels": channels}


@pytest.mark.parametrize("holder", [frame, building, matrices, element])
@pytest.mark.parametrize(
    ("laws", "guess", "words"),
    [
        ({"yields": {"force": 0}}, None, "yields > force: should be above zero"),
        ({"yields": {"force": "p"}}, 0, "p > guess: 'force' should be above zero, not 0"),
        ({"yields": {"force": 5, "hardening": 1}}, None, "'hardening' should be below 1, not 1"),
        ({"yields": {"force": 5, "hardening": "p"}}, 5, "p > guess: 'hardening' should be below 1, not 5"),
        ({"yields": {"force": 5, "pinching": -1}}, None, "pinching: should not be below 0"),
        ({"yields": {"force": 5}, "spring": None}, None, "'yields' needs a 'spring'|stiffness: should be a number"),
        ({"yields": {"force": 5}, "spring": "p"}, 0, "p > guess: '(spring|stiffness)' should be above zero"),
        ({"viscous": {"coefficient": 1, "exponent": -0.5}}, None, "viscous > exponent: should be above zero"),
        ({"viscous": {"coefficient": 1, "exponent": "p"}}, -1, "p > guess: 'exponent' should be above zero"),
        ({"viscous": {"coefficient": 1}}, None, "'exponent' is missing"),
    ],
)
def test_a_law_that_has_no_meaning(holder, laws, guess, words):
    parameters = {} if guess is None else {"p": {"guess": guess, "sd": 1}}
    with pytest.raises(shakeid.InputError, match=words):
        shakeid.load_rig(holder({"spring": 1e3} | laws) | {"parameters": parameters})


@pytest.mark.parametrize(
    ("rig", "words"),
    [
        (matrices(YIELDS | {"at": {3: 1}}), "elements > 1 > at: there is no degree of freedom 3"),
        (matrices(YIELDS | {"at": [0.5, 1]}), "elements > 1 > at: say where it is"),
        (matrices({}), "elements > 1: an element needs a law"),
        (matrices(YIELDS, modes=1), "elements > 1 > yields: a model that is reduced to its modes"),
        (matrices(YIELDS, mass=[0, 1]), "'yields' needs a mass at each end, and degree of freedom 1 has none"),
        (matrices(YIELDS, drifts=[{"at": 1}, {"at": 4}]), "drifts > 2 > at: there is no degree of freedom 4"),
        (matrices(YIELDS, drifts=[{"at": {1: -1}}]), "no positive weight"),
        (matrices(YIELDS) | {"limits": {"drift": 1}}, "'matrices' with 'drifts'"),
        (matrices(YIELDS, drifts=[{"at": 1}]) | {"limits": {"drift_ratio": 0.01}}, "storey 1 has no height"),
        (element({}), "an element needs a law"),
        (element(YIELDS, {"f": IMPOSED["f"]}), "one channel with 'input: displacement', not 0"),
        (element(YIELDS, IMPOSED | {"x": {"input": "force"}}), "Write 'input: displacement'"),
        (element(YIELDS, IMPOSED | {"x": {"input": "displacement", "hold": True}}), "Remove 'hold'"),
        (element(YIELDS) | {"limits": {"acceleration": 1}}, "an element has no acceleration"),
    ],
)
def test_a_model_that_cannot_hold_it(rig, words):
    with pytest.raises(shakeid.InputError, match=words):
        shakeid.load_rig(rig)


def test_a_reduced_model_takes_linear_elements():
    assert shakeid.load_rig(matrices({"spring": 1e3, "damper": 2}, modes=1)).model.names == ("q1", "q1_rate")


def test_only_an_element_that_carries_a_whole_storey_gives_it_a_strength():
    alone = {"stiffness": [[1e3, -1e3], [-1e3, 1e3]]}
    rigs = [matrices(YIELDS, drifts=[{"at": 1}], **model) for model in (alone, {})]
    assert [shakeid.load_rig(rig).model.elements[0].strength for rig in rigs] == [5, None]


@pytest.mark.parametrize("holder", [frame, building, matrices])
@pytest.mark.parametrize("law", [{"yields": {"force": 5}}, {"viscous": {"coefficient": 1, "exponent": 0.5}}])
def test_load_tests_refuse_it(holder, law):
    tests = [{"type": "frf", "file": "frf.csv", "force": {}}]
    rig = shakeid.load_rig(holder({"spring": 1e3} | law) | {"tests": tests})
    with pytest.raises(shakeid.InputError, match=f"linear structure. Leave '{next(iter(law))}' out"), rig.explaining():
        build_specimen(rig)
