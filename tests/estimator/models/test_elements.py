"""The elements, against closed-form deflections and frequencies."""

import numpy as np
import pytest

from estimator.errors import ModelError
from estimator.models.beam import Beam, Element, Support
from estimator.models.elements import Laws, Storey
from estimator.models.truss import Member, Truss
from estimator.updating.response import Experiment, respond
from tests.estimator.records import frame_structure

L, EI, MASS = 6.0, 2e6, 40.0
NONE = np.empty(0)
PINNED = [Support(0, ["deflection"]), Support(3, ["deflection"])]
CLAMPED = [Support(0, ["deflection", "rotation"])]


def uneven_beam(supports, divisions=1, damping=0.0):
    return Beam([Element(h, EI, MASS, damping) for h in (1.0, 3.0, 2.0)], supports, [], divisions)


def influence(beam, x, derivative, positions):
    positions = np.atleast_1d(positions)
    sensor, local = beam.structure.vector(beam.probe(x, derivative)), beam.local_bending(x, derivative, positions)
    return respond(beam.structure, Experiment(sensor[None], beam.forces(positions), local[None], (EI,)), NONE)[0]


def modes(structure):
    return structure.modes(NONE, np.empty((0, 0)))


@pytest.mark.parametrize("x", [0.0, 0.4, 1.0, 2.7, 5.5, 6.0])
def test_influence_lines_are_exact_even_within_an_element(x):
    beam, a = uneven_beam(PINNED), np.linspace(0, L, 61)
    near, far, sign = np.where(x <= a, x, L - x), np.where(x <= a, L - a, a), np.where(x <= a, 1, -1)
    deflection = far * near * (L**2 - far**2 - near**2) / (6 * L * EI)
    rotation = sign * far * (L**2 - far**2 - 3 * near**2) / (6 * L * EI)
    for derivative, expected in enumerate([deflection, rotation, -far * near / (L * EI)]):
        assert influence(beam, x, derivative, a) == pytest.approx(expected, abs=1e-16)


def test_cantilever_carries_a_load_at_its_tip_but_not_beyond():
    assert influence(uneven_beam(CLAMPED), L, 0, [L, L + 0.01, -0.01]) == pytest.approx([L**3 / (3 * EI), 0, 0])


def test_springs_at_the_supports():
    k, rotational = 3e5, 1e6
    beam = uneven_beam([Support(0, spring=k, rotational_spring=rotational)])
    assert influence(beam, L, 0, L) == pytest.approx(L**3 / (3 * EI) + 1 / k + L**2 / rotational)


@pytest.mark.parametrize(
    ("supports", "roots"), [(PINNED, np.pi * np.arange(1, 4)), (CLAMPED, [1.875104, 4.694091, 7.854757])]
)
def test_beam_frequencies_and_damping(supports, roots):
    omega = (np.array(roots) / L) ** 2 * np.sqrt(EI / MASS)
    found = modes(uneven_beam(supports, divisions=12, damping=3.0).structure)[:3]
    assert [2 * np.pi * mode.frequency for mode in found] == pytest.approx(omega, rel=2e-5)
    assert [mode.damping for mode in found] == pytest.approx(3.0 / (2 * omega), rel=2e-5)


def test_the_finest_mesh_stands_and_keeps_its_accuracy():
    beam = Beam([Element(L, EI)], CLAMPED, [], divisions=500)
    beam.structure.check_stands(NONE, "")
    assert beam.structure.width == 3
    assert influence(beam, L, 0, L) == pytest.approx(L**3 / (3 * EI), rel=1e-4)


def test_two_bar_truss():
    nodes, area, modulus = {"a": (0, 0), "top": (4, 3), "b": (8, 0)}, 1e-3, 2e11
    members = [Member(("a", "top"), area, modulus, 8.0), Member(("b", "top"), area, modulus, 8.0)]
    truss = Truss(nodes, members, [(node, axis) for node in "ab" for axis in "xy"], [])
    sensors = np.array([truss.structure.vector(p) for p in (truss.deflection("top"), truss.strain(0))])
    forces = truss.forces(["a", "top", "b"], np.array([5.0, 2.5, 10.5]))
    deflection, strain = respond(truss.structure, Experiment(sensors, forces, np.zeros((2, 3)), (1.0, 1.0)), NONE)
    vertical, sideways = (2 * area * modulus / 5 * share**2 for share in (3 / 5, 4 / 5))
    assert deflection * vertical == pytest.approx([1, 0.5, 0])
    assert strain[0] * area * modulus == pytest.approx(-5 / 6)
    omega = np.sqrt(np.array([vertical, sideways]) / (2 * 8.0 * 5 / 3))
    assert [2 * np.pi * mode.frequency for mode in modes(truss.structure)] == pytest.approx(omega)


def test_uniform_frame_frequencies():
    omega = 2 * np.sqrt(900 / 2) * np.sin((2 * np.arange(1, 6) - 1) * np.pi / 22)
    found = modes(frame_structure([Storey(2.0, Laws({"spring": 900.0}))] * 5, []))
    assert [2 * np.pi * mode.frequency for mode in found] == pytest.approx(omega)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_oscillator_frequency_response(order):
    structure, omega = (
        frame_structure([Storey(2.0, Laws({"spring": 900.0, "damper": 1.5}))], []),
        np.linspace(1, 50, 40),
    )
    one = np.ones((1, 1))
    (found,) = respond(structure, Experiment(one, one, 0 * one, (1.0,), omega, (order,)), NONE)
    assert found == pytest.approx((1j * omega) ** order / (900 - 2 * omega**2 + 1.5j * omega))


def test_a_structure_without_mass_has_no_modes():
    assert modes(Beam([Element(L, EI)], CLAMPED, []).structure) == []


def test_an_unbraced_panel_is_named():
    nodes = {"a": (0, 0), "b": (1, 0), "c": (1, 1), "d": (0, 1)}
    members = [Member(tuple(pair), 1.0, 1.0) for pair in ("ab", "bc", "cd", "da")]
    with pytest.raises(ModelError, match=r"nothing resists motion of c in x, motion of d in x\. Brace"):
        Truss(nodes, members, [("a", "x"), ("a", "y"), ("b", "y")], []).structure.check_stands(NONE, "Brace it.")


@pytest.mark.parametrize("divisions", [1, 100])
def test_a_beam_on_one_pin_is_a_mechanism(divisions):
    with pytest.raises(ModelError, match="mechanism"):
        uneven_beam(PINNED[:1], divisions).structure.check_stands(NONE, "")
