"""What every particle filter promises, whatever it is fed."""

import pickle
import re

import numba
import numpy as np
import pytest
from llvmlite import binding

from daq.errors import InputError
from estimator.compiler.cache import load
from estimator.compiler.vectors import VectorType
from tests.estimator.filters.particle.cases import KINDS, STIFFNESS, oscillator, record, types


@pytest.fixture
def rig(tmp_path):
    return oscillator(tmp_path, parameters={})


def spoilt(samples):
    rows = record(samples)
    rows[150:170], rows[200, 1], rows[230, 1], rows[250, 0] = np.nan, 5.0, np.inf, np.nan
    return rows


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_fixes_every_bit_however_the_samples_arrive(kind, plain, rig):
    rows, options = spoilt(500), {"particles": 203, "plain": plain}
    whole, pieces, single, other = (rig.build_filter(kind, seed=seed, **options) for seed in (1, 1, 1, 2))
    expected, parts = whole.process(rows), []
    for block in np.split(rows, [0, 1, 7, 32, 33, 160, 160, 421]):
        parts.append(pieces.process(block))
        assert pieces.parameters and pieces.states and pieces.modes  # looking changes nothing
        pieces = pickle.loads(pickle.dumps(pieces))
    for row in rows:
        single.step(row)
    other.process(rows)
    for name in ("mean", "variance", "predicted"):
        assert np.array_equal(np.concatenate([getattr(part, name) for part in parts]), getattr(expected, name))
    assert whole.parameters == pieces.parameters == single.parameters != other.parameters
    assert whole.events == pieces.events == single.events


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("kind", KINDS[1:])
def test_gaps_and_spikes_do_no_harm(kind, plain, rig):
    estimator = rig.build_filter(kind, particles=3000, plain=plain)
    estimates = estimator.process(spoilt(1000))
    assert np.isfinite(estimates.mean).all() and np.isfinite(estimates.variance).all()
    assert estimates.variance[169, 0] > 2 * estimates.variance[149, 0]
    found = estimator.parameters["k"]
    assert abs(found.mean - STIFFNESS) < 4 * found.sd
    assert found.informed
    assert estimator.diagnostics["outliers"] == 1
    assert 1000 <= estimator.diagnostics["ess"] <= 3000
    assert estimator.nis == pytest.approx(1, abs=0.2)
    assert not types(estimator)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("value", [0.0, np.nan, 1e14])
@pytest.mark.parametrize("plain", [False, True])
def test_senseless_readings_give_finite_estimates(kind, value, plain, rig):
    estimator = rig.build_filter(kind, particles=50, plain=plain)
    estimator.process(np.full((200, 2), value))
    assert all(np.isfinite([p.mean, p.sd, *p.quantiles.values()]).all() for p in estimator.parameters.values())


def test_particles_that_diverge_are_dropped(tmp_path):
    rig = oscillator(tmp_path, parameters={"alpha": {"range": [-3e5, 1e4]}})  # most of these springs give way
    estimator = rig.build_filter("bootstrap", particles=20_000)
    estimates = estimator.process(record(200))
    assert np.abs(estimates["x1"]).max() < 1
    assert abs(estimator.parameters["alpha"].mean) < 3000


@pytest.mark.parametrize(("kind", "particles", "noise"), [("density", 500, 0.02), ("bootstrap", 20, 1e-4)])
def test_a_collapse_is_one_event_and_the_sd_still_covers(kind, particles, noise, tmp_path):
    rig = oscillator(tmp_path, parameters={}, process_noise=0.3 if kind == "density" else 0, noise=noise)
    estimator = rig.build_filter(kind, particles=particles)
    estimator.process(record(1000, process_noise=rig.model.states[1].process_noise, noise=noise))
    assert types(estimator) == ["degenerate"]
    found = estimator.parameters["k"]
    assert found.sd_is_lower_bound
    assert abs(found.mean - STIFFNESS) < 4 * found.sd
    assert not estimator.parameters["alpha"].informed


@pytest.mark.parametrize(
    ("kind", "options", "prior", "walk"),
    [
        ("bank", {"published": True}, {}, 0.05 * 45),
        ("bank", {"published": True}, {"drift": 1}, 1),
        ("bank", {}, {"drift": 1}, 1),
        ("sis", {}, {"drift": 3}, 3),
    ],
)
def test_parameters_walk_as_told(kind, options, prior, walk, tmp_path):
    rig = oscillator(tmp_path, parameters={"k": {"guess": 45, "sd": 0.01} | prior})
    estimator = rig.build_filter(kind, particles=4000, **options)
    estimator.process(np.column_stack([np.zeros(401), np.full(401, np.nan)]))
    assert estimator.parameters["k"].sd == pytest.approx(2 * walk, rel=0.05)


@pytest.mark.parametrize("particles", [0, 9, 200_001, 10**30])
def test_a_count_past_the_limits_is_refused(particles, rig):
    with pytest.raises(InputError, match=r"particles.*between 10 and 200000"):
        rig.build_filter("rbpf", particles=particles)


@pytest.mark.skipif(not binding.get_process_triple().startswith("x86_64"), reason="it reads x86 instructions")
@pytest.mark.parametrize("name", ["bootstrap", "sis", "rbpf"])
def test_the_lane_loops_use_vector_instructions(name, rig):
    # Numba keeps no assembly for what it loads from its cache, so the particle loops are compiled afresh.
    module = load(rig.model, name, "runge_kutta")
    memory, _, cloud, pool, *_ = module.SIGNATURE.args
    sums = VectorType(numba.float64)
    loop, more = ("propose", [pool, sums]) if name == "sis" else ("advance", [pool])
    compiled = getattr(module, loop)
    compiled.compile(signature := (memory.dtype, cloud, numba.types.range_state64_type, *more))
    arithmetic = re.findall(r"\bv?(?:add|sub|mul|fn?m(?:add|sub)\d+)([ps])d\b", compiled.inspect_asm(signature))
    assert arithmetic.count("p") > max(arithmetic.count("s"), 30)
