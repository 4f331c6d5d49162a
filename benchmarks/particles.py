"""The particle filters beside a plain numpy bootstrap filter, on the peers' job; and their cost as the cloud grows."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import time

from benchmarks.job import RATE, Job
from benchmarks.peers import with_numpy
from shakeid.rig import Rig

TARGETS = {"bootstrap": 6, "rbpf": 3, "sis": None, "bank": None, "density": None}  # times as fast as the peer


def with_peer_jitter(rig: Rig) -> Rig:
    """The rig with the peer's parameter noise, which is a hundred times that of the job."""
    walk = with_numpy.JITTER[2] * RATE**0.5
    priors = rig.spec.parameters.items()
    return rig.with_parameters({name: p.model_copy(update={"drift": walk * (p.guess or 0.0)}) for name, p in priors})


def worst_step(job: Job, rig: Rig, kind: str, particles: int) -> float:
    """The longest CPU time of one `step` after the first, in µs: a resampling, or a turn of the EKF's reruns."""
    estimator, worst = rig.build_filter(kind, particles=particles), 0.0
    estimator.step(job.rows[0])
    for row in job.rows[1:]:
        start = time.thread_time()
        estimator.step(row)
        worst = max(worst, time.thread_time() - start)
    return 1e6 * worst


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=10_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--filters", nargs="+", default=list(TARGETS), choices=list(TARGETS))
    options = parser.parse_args()
    job = Job(samples=options.samples)
    cases = [(kind, kind, job.rig(drift=kind != "bank")) for kind in options.filters]
    if "bootstrap" in options.filters:
        cases.insert(0, ("bootstrap, peer's walk", "bootstrap", with_peer_jitter(job.rig())))

    peer, error = job.measure(with_numpy.bootstrap(job, 1000), options.repeats)
    print(f"{'1000 particles':24}{'µs/sample':>10}{'ratio':>8}{'target':>8}{'k error %':>11}{'worst step µs':>15}")
    print(f"{'numpy bootstrap':24}{peer:10.1f}{1:8.1f}{'':8}{error:11.3f}")
    for label, kind, rig in cases:
        cost, error = job.measure(job.product(kind, rig, particles=1000), options.repeats)
        pause = worst_step(job, rig, kind, 1000)
        print(f"{label:24}{cost:10.1f}{peer / cost:8.1f}{TARGETS[kind] or '':>8}{error:11.3f}{pause:15.0f}", flush=True)

    counts, short = (250, 1000, 4000, 16000), Job(samples=options.samples // 5)
    print(f"\n{'ns/particle':24}" + "".join(f"{count:8}" for count in counts))
    for kind in (kind for kind in options.filters if TARGETS[kind]):
        costs = [short.measure(short.product(kind, particles=n), options.repeats)[0] / n for n in counts]
        print(f"{kind:24}" + "".join(f"{1e3 * cost:8.1f}" for cost in costs), flush=True)


if __name__ == "__main__":
    main()
