"""`rbpf` untuned, on the three-storey frame: six unknowns, with unknown offsets and noise."""

import numpy as np
import pytest

import shakeid
from daq.errors import InputError
from shakeid.simulation.record import simulated_record
from tests.estimator.particle.cases import types


@pytest.fixture(scope="module")
def rig():
    return shakeid.load_rig("frame")


@pytest.fixture(scope="module")
def rows(rig):
    return simulated_record(rig, seed=1, duration=9).whole()[1]


def test_it_waits_at_rest_and_then_finds_all_six_by_itself(rig, rows):
    rbpf, ekf = rig.build_filter("rbpf"), rig.build_filter("ekf")
    rbpf.process(rows[:1900])
    assert not any(found.informed for found in rbpf.parameters.values())
    rbpf.process(rows[1900:])
    ekf.process(rows)
    for name, found in rbpf.parameters.items():
        assert abs(found.mean - rig.spec.parameters[name].truth) < 4.5 * found.sd
        assert 0.6 < found.sd / ekf.parameters[name].sd < 1.6
    assert rbpf.diagnostics["rescues"] == 0
    assert not rbpf.events


def test_damage_is_named_and_followed():
    rig = shakeid.load_rig("demo")
    rbpf = rig.build_filter("rbpf", particles=300)
    rbpf.process(simulated_record(rig, seed=1, duration=33).whole()[1])
    (event,) = rbpf.events
    assert (event.type, event.details["parameter"]) == ("change", "k2")
    assert 30 < event.time < 30.25
    assert [rbpf.parameters[f"k{i}"].mean / 2923.7 for i in (1, 2, 3)] == pytest.approx([1, 0.85, 1], rel=0.005)


def test_hum_that_the_model_lacks_is_a_misfit(rig, rows):
    hum = 0.3 * rows[:, 2].std() * np.sin(2 * np.pi * 50 * np.arange(len(rows)) / 1000) * (np.arange(len(rows)) > 2500)
    rbpf = rig.build_filter("rbpf", particles=300)
    rbpf.process(rows + np.outer(hum, [0, 0, 1, 0]))
    assert "misfit" in types(rbpf) and "change" not in types(rbpf)
    assert all(p.sd_is_lower_bound for p in rbpf.parameters.values())


def test_a_cloud_too_large_for_memory_is_refused(rig):
    with pytest.raises(InputError, match=r"too much memory. Use \d+ or fewer"):
        rig.build_filter("rbpf", particles=200_000)
