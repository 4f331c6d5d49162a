"""The particle filters: speed beside a numpy bootstrap filter, cores, pauses, accuracy, and what `density` would need.

python -m benchmarks.particles [--only peer|growth|cores|pauses|forms|rough|density] [--seeds 8]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import shakeid
from benchmarks.job import DAMPING, RATE, STIFFNESS, Job
from benchmarks.peers import with_numpy
from estimator.estimates import Z95
from shakeid.rig import Rig
from shakeid.rig.simulator.record import simulated_record
from tests.estimator.imperfect import ROUGH, TYPICAL, shake

TARGETS = {"bootstrap": 6, "rbpf": 3, "sis": None, "bank": None, "density": None}  # times as fast as the peer
FORMS: dict[str, tuple[str, dict[str, Any]]] = {
    "ekf": ("ekf", {}),
    "bank": ("bank", {}),
    "bank, plain": ("bank", {"plain": True}),
    "rbpf": ("rbpf", {}),
    "rbpf, plain": ("rbpf", {"plain": True}),
}
SHIPPED = ("frame", "frame_plain", "frame_stiffened", "frame_wires")


def with_peer_jitter(rig: Rig) -> Rig:
    """The rig with the peer's parameter noise, which is a hundred times that of the job."""
    walk = with_numpy.JITTER[2] * RATE**0.5
    priors = rig.spec.parameters.items()
    return rig.with_parameters({name: p.model_copy(update={"drift": walk * (p.guess or 0.0)}) for name, p in priors})


def peer(options: argparse.Namespace) -> None:
    job = Job(samples=options.samples)
    cases = [(kind, kind, job.rig()) for kind in options.filters]
    if "bootstrap" in options.filters:
        cases.insert(0, ("bootstrap, peer's walk", "bootstrap", with_peer_jitter(job.rig())))
    theirs, error = job.measure(with_numpy.bootstrap(job, 1000), options.repeats)
    print(f"{'1000 particles':24}{'µs/sample':>10}{'ratio':>8}{'target':>8}{'k error %':>11}")
    print(f"{'numpy bootstrap':24}{theirs:10.1f}{1:8.1f}{'':8}{error:11.3f}")
    for label, kind, rig in cases:
        cost, error = job.measure(job.product(kind, rig, particles=1000), options.repeats)
        print(f"{label:24}{cost:10.1f}{theirs / cost:8.1f}{TARGETS[kind] or '':>8}{error:11.3f}", flush=True)


def growth(options: argparse.Namespace) -> None:
    counts, job = (250, 1000, 4000, 16000), Job(samples=options.samples // 5)
    print(f"{'ns/particle':24}" + "".join(f"{count:8}" for count in counts))
    for kind in (kind for kind in options.filters if TARGETS[kind]):
        costs = [job.measure(job.product(kind, particles=n, cores=1), options.repeats)[0] / n for n in counts]
        print(f"{kind:24}" + "".join(f"{1e3 * cost:8.1f}" for cost in costs), flush=True)


def cores(options: argparse.Namespace) -> None:
    """By the clock on the wall, so the machine should be quiet."""
    job = Job(samples=options.samples)
    print(f"{'4000 particles, µs/sample':28}{'1 core':>8}{'2 cores':>9}{'ratio':>7}  same bits")
    for kind in (kind for kind in options.filters if kind != "density"):
        times, found = np.empty((options.repeats, 2)), []
        for repeat, extra in np.ndindex(times.shape):
            work, start = job.product(kind, particles=4000, cores=1 + extra)(), time.perf_counter()
            found.append(work())
            times[repeat, extra] = 1e6 * (time.perf_counter() - start) / options.samples
        (one, two), same = times.min(axis=0), not np.ptp(found, axis=0).any()
        print(f"{kind:28}{one:8.0f}{two:9.0f}{one / two:7.2f}  {same}", flush=True)


def pauses(options: argparse.Namespace) -> None:
    """Each step's least CPU time among the repeats, which do the very same work."""
    job = Job(samples=options.samples)
    print(f"{'1000 particles, µs a step':28}{'median':>8}{'p99':>8}{'p99.9':>8}{'worst':>8}")
    for kind, automatic in ((kind, automatic) for kind in options.filters for automatic in (False, True)):
        times = np.empty((options.repeats, len(job.rows)))
        for line in times:
            estimator = job.rig(automatic=automatic).build_filter(kind)
            for n, row in enumerate(job.rows):
                start = time.thread_time()
                estimator.step(row)
                line[n] = time.thread_time() - start
        figures = 1e6 * np.percentile(times.min(axis=0)[1:], [50, 99, 99.9, 100])
        print(f"{kind + ', untuned' * automatic:28}" + "".join(f"{figure:8.0f}" for figure in figures), flush=True)


def exact_case(name: str, seed: int, samples: int) -> tuple[Rig, Any, dict[str, Any]]:
    """A rig, a record of it, and the true parameters."""
    if name == "job":
        job = Job(samples=samples, seed=seed)
        rig = job.rig(drift=False)
        return rig, job.rows, {name: STIFFNESS if name[0] == "k" else DAMPING for name in rig.spec.parameters}
    rig = shakeid.load_rig(name)
    rows = simulated_record(rig, seed=seed, duration=10).whole().readings
    return rig, rows, {name: unknown.truth for name, unknown in rig.spec.parameters.items()}


def trouble(runs: list[Any]) -> str:
    """How many runs collapsed, and how many were rescued."""
    collapsed = sum(any(event.type == "degenerate" for event in run.events) for run in runs)
    return f"{collapsed:11}{sum(run.diagnostics.get('rescues', 0) > 0 for run in runs):9}"


def forms(options: argparse.Namespace) -> None:
    print(f"{'':34}{'rms error, %: k':>16}{'c':>8}{'held, %':>9}{'collapsed':>11}{'rescued':>9}")
    for name in ("job", *SHIPPED):
        cases = [exact_case(name, seed, options.samples) for seed in range(options.seeds)]
        for label, (kind, settings) in (FORMS | {"bank, published": ("bank", {"published": True})}).items():
            runs, errors, held = [], {"k": [], "c": []}, []  # type: ignore[var-annotated]
            for seed, (rig, rows, truth) in enumerate(cases):
                runs.append(rig.build_filter(kind, seed=seed, **settings))
                runs[-1].process(rows)
                for parameter, found in runs[-1].parameters.items():
                    errors[parameter[0]].append(100 * (found.mean / truth[parameter] - 1))
                    held.append(abs(found.mean - truth[parameter]) < Z95 * found.sd)
            k, c = (np.sqrt(np.mean(np.square(values))) for values in errors.values())
            print(f"{name:17}{label:17}{k:16.3f}{c:8.1f}{100 * np.mean(held):9.0f}{trouble(runs)}", flush=True)


def rough(options: argparse.Namespace) -> None:
    """Frames that are not their model, under 30 s of noise at 200 Hz."""
    print(f"{'':27}{'worst frequency error, %: median':>33}{'most':>7}{'collapsed':>11}{'rescued':>9}")
    rig = shakeid.load_rig("frame")
    for name, flaws in (("typical", TYPICAL), ("rough", ROUGH)):
        specimens = [shake(np.random.default_rng(seed), flaws, duration=30) for seed in range(options.seeds)]
        for label, (kind, settings) in FORMS.items():
            runs, errors = [], []
            for seed, specimen in enumerate(specimens):
                runs.append(rig.build_filter(kind, rate=200, seed=seed, **settings))
                runs[-1].process(specimen.rows)
                errors.append(
                    100 * np.abs([mode.frequency for mode in runs[-1].modes] / specimen.frequencies - 1).max()
                )
            print(f"{name:10}{label:17}{np.median(errors):33.2f}{max(errors):7.2f}{trouble(runs)}", flush=True)


def density(options: argparse.Namespace) -> None:
    """The draws from the prior for each one that is effective, if the posterior is the EKF's and no state is drawn."""
    print(f"{'':17}{'particles for each effective one':>33}")
    for name in ("job", *SHIPPED):
        rig, rows, _ = exact_case(name, 0, options.samples)
        ekf: Any = rig.build_filter("ekf")
        ekf.process(rows)
        (mean, covariance), log_prior = ekf.tracker.kalman.parameters, 0.0
        for item, value in zip(rig.model.parameters, mean, strict=True):
            normal = -0.5 * ((value - item.guess) / item.sd) ** 2 - np.log(item.sd * np.sqrt(2 * np.pi))
            log_prior += -np.log(item.high - item.low) if item.uniform else normal
        print(f"{name:17}{np.exp(-log_prior - 0.5 * np.linalg.slogdet(4 * np.pi * covariance)[1]):33.1e}")


def main() -> None:
    parts: list[Callable[[argparse.Namespace], None]] = [peer, growth, cores, pauses, forms, rough, density]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[part.__name__ for part in parts])
    parser.add_argument("--samples", type=int, default=10_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--filters", nargs="+", default=list(TARGETS), choices=list(TARGETS))
    options = parser.parse_args()
    for part in parts:
        if part.__name__ in (options.only or [part.__name__]):
            part(options)
            print()


if __name__ == "__main__":
    main()
