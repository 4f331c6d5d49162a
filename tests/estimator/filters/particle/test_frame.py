"""`rbpf` and `bank` untuned, on the three-storey frame: six unknowns, with unknown offsets and noise."""

import numpy as np
import pytest

import shakeid
from daq.errors import InputError
from shakeid.rig.simulator.record import simulated_record
from tests.estimator import imperfect
from tests.estimator.filters.particle.cases import types
from tests.estimator.records import bare
from tests.shakeid.rig.simulator.rigs import changed


@pytest.fixture(scope="module")
def rig():
    return shakeid.load_rig("frame")


@pytest.fixture(scope="module")
def rows(rig):
    return simulated_record(rig, seed=1, duration=9).whole()[1]


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("kind", ["rbpf", "bank"])
def test_it_waits_at_rest_and_then_finds_all_six_by_itself(kind, plain, rig, rows):
    cloud, ekf = rig.build_filter(kind, plain=plain), rig.build_filter("ekf")
    cloud.process(rows[:1900])
    assert not any(found.informed for found in cloud.parameters.values())
    cloud.process(rows[1900:])
    ekf.process(rows)
    for name, found in cloud.parameters.items():
        assert abs(found.mean - rig.spec.parameters[name].truth) < 4.5 * found.sd
        assert 0.6 < found.sd / ekf.parameters[name].sd < 1.6
        assert not found.sd_is_lower_bound
    assert cloud.diagnostics["rescues"] == 0
    assert not cloud.events


def test_the_published_bank_wears_its_particles_out_and_claims_no_sd(rig, rows):
    bank = rig.build_filter("bank", particles=300, published=True)
    bank.process(rows)
    assert all(found.sd_is_lower_bound for found in bank.parameters.values())
    assert bank.diagnostics["resamplings"] > 500 and bank.diagnostics["rescues"] == 0


@pytest.mark.parametrize("plain", [False, True])
def test_only_a_plain_cloud_ignores_an_ekf_that_is_misled(plain, rig, rows):
    sound, beside_misled = (bare(rig, "bank", particles=200, plain=plain) for _ in range(2))
    same = True
    for block in np.split(rows[:4000], 40):
        ours, theirs = sound.process(block), beside_misled.process(block)
        same &= np.array_equal(ours.mean, theirs.mean) and np.array_equal(ours.variance, theirs.variance)
        kalman = beside_misled.tracker.kalman
        kalman.z *= 1.1
        kalman.s.inputs.noise *= 2
    assert beside_misled.tracker.kalman.parameters[0] != pytest.approx(sound.tracker.kalman.parameters[0], 0.05)
    assert same == plain


def test_a_plain_cloud_finds_a_rough_frame_s_modes_and_widens_its_own_sd(rig):
    specimen = imperfect.shake(np.random.default_rng(0), imperfect.TYPICAL, duration=30)
    bank, ekf = rig.build_filter("bank", rate=200, plain=True), rig.build_filter("ekf", rate=200)
    bank.process(specimen.rows)
    ekf.process(specimen.rows)
    assert [mode.frequency for mode in bank.modes] == pytest.approx(specimen.frequencies, rel=0.015)
    for name in ("k1", "k2", "k3"):
        found = bank.parameters[name]
        assert found.sd_is_lower_bound
        assert abs(found.mean - ekf.parameters[name].mean) < 3 * found.sd


def test_a_plain_cloud_that_is_lost_says_so_and_is_not_rescued(rig, rows):
    rbpf = rig.build_filter("rbpf", particles=10, plain=True)
    rbpf.process(rows)
    assert "degenerate" in types(rbpf) and rbpf.diagnostics["rescues"] == 0
    assert rbpf.verdict().grade != "good"


def test_damage_is_named_and_followed():
    rig = changed("demo", {"source.flaws": "none"})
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
