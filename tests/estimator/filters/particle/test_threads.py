"""Several cores share a cloud, and never change what it finds."""

import gc
import threading

import numpy as np
import pytest

from daq.errors import InputError
from estimator.filters.particle import threads
from tests.estimator.filters.particle.cases import KINDS, oscillator, record


@pytest.fixture
def rig(tmp_path, monkeypatch):
    """The other threads work from the first sample on, however slow that is here."""
    monkeypatch.setattr(threads.Pacing, "add", lambda self, *_: setattr(self, "shared", True))
    return oscillator(tmp_path, parameters={})


def helpers():
    gc.collect()
    return sum(thread.name == "particles" for thread in threading.enumerate())


def found(estimator):
    estimates = estimator.process(record(100))
    return np.hstack([estimates.mean, estimates.variance, estimates.predicted])


@pytest.mark.parametrize("kind", KINDS)
def test_the_bits_are_the_same_on_any_number_of_cores(kind, rig):
    expected = found(rig.build_filter(kind, particles=3001, cores=1))
    for cores in (2, 3):
        assert np.array_equal(found(rig.build_filter(kind, particles=3001, cores=cores)), expected)


def test_the_threads_end_with_their_filter(rig):
    before, estimator = helpers(), rig.build_filter("rbpf", particles=3000, cores=8)
    found(estimator)
    assert helpers() == before + 2  # one for each thousand particles, with the caller's
    del estimator
    assert helpers() == before


def test_a_thread_that_never_runs_is_not_waited_for(rig, monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    expected = found(rig.build_filter("bootstrap", particles=2000, cores=1))
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert np.array_equal(found(rig.build_filter("bootstrap", particles=2000, cores=2)), expected)


@pytest.mark.parametrize(("shared_pace", "least", "most"), [(0.6, 0.95, 1.0), (3.0, 0.001, 0.02)])
def test_threads_are_used_only_while_they_help(shared_pace, least, most):
    pacing, shared = threads.Pacing(), []
    for _ in range(2000):
        shared.append(pacing.shared)
        pacing.add(2 * threads.TRIAL * (shared_pace if pacing.shared else 1.0), 32)
    assert least < np.mean(shared) < most


@pytest.mark.parametrize(
    ("particles", "cores", "asked", "count"),
    [(1999, None, "", 1), (4000, None, "", 4), (10**5, None, "", 6), (10**5, None, "2", 2), (10**5, 3, "1", 3)],
)
def test_the_count_follows_the_particles_the_machine_and_the_settings(particles, cores, asked, count, monkeypatch):
    monkeypatch.setattr(threads, "usable_cores", lambda: 6)
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert threads.thread_count(particles, cores) == count


def test_no_cores_are_refused(rig):
    with pytest.raises(InputError, match=r"cores.*1 or more"):
        rig.build_filter("rbpf", cores=0)
