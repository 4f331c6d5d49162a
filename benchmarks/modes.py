"""Measured modes: their cost beside pyOMA2's, and how often their sd hold."""

import argparse
import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from estimator.estimates import Z95, Array
from estimator.modal.identification import measure_modes
from tests.estimator.modal import structures as made
from tests.estimator.modal.peer import with_pyoma

RATE, CHANNELS = 1000, 16
FREQUENCIES = np.geomspace(5, 120, 10)
BLOCK_ROWS, ORDER = 20, 50  # for pyOMA2; more block rows would slow it, and need over 4 GB


def _timed(job: str, seconds: float) -> tuple[float, float, int]:
    """CPU seconds, the process's peak memory in GB, and how many modes are within 1 %."""
    rng = np.random.default_rng(0)
    shapes = rng.normal(size=(len(FREQUENCIES), CHANNELS))
    values = np.zeros((round(seconds * RATE), CHANNELS))
    for frequency, shape in zip(FREQUENCIES, shapes, strict=True):  # one at a time, to keep the peak low
        values += made.ambient(rng, RATE, seconds, [frequency], [0.01], np.ones((1, 1)), noise=0) * shape
    values = made.noisy(rng, values, 0.1)
    start = time.process_time()
    if job == "shakeid":
        found = [mode.frequency for mode in measure_modes(values, RATE).modes]
    else:
        found = [pole[0] for pole in with_pyoma(values, RATE, BLOCK_ROWS, ORDER, FREQUENCIES)]
    spent = time.process_time() - start
    right = sum(np.abs(np.array(found) / frequency - 1).min() < 0.01 for frequency in FREQUENCIES)
    return spent, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, right


def speed(jobs: list[tuple[str, float]]) -> None:
    print(f"{'':10}{'record, s':>10}{'CPU, s':>9}{'peak, GB':>10}{'of 10 modes':>13}")
    for job, seconds in jobs:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            spent, peak, right = fresh.submit(_timed, job, seconds).result()
        print(f"{job:10}{seconds:10g}{spent:9.2f}{peak:10.2f}{right:13}", flush=True)


Case = Callable[[np.random.Generator], tuple[Array, Array | None]]


def _driven(rng: np.random.Generator, force: Array, *, measured: bool = True) -> tuple[Array, Array | None]:
    responses = made.noisy(rng, made.accelerations(force, 200) @ made.SHAPES, 0.05)
    return responses, made.noisy(rng, force, 0.02) if measured else None


CASES: dict[str, Case] = {
    "ambient, 300 s": lambda rng: (made.ambient(rng, 200, 300), None),
    "ambient, 60 s": lambda rng: (made.ambient(rng, 200, 60), None),
    "free decay, 15 s": lambda rng: _driven(rng, made.blows(rng, 3000, 1), measured=False),
    "six unmeasured blows": lambda rng: _driven(rng, made.blows(rng, 12_000, 6), measured=False),
    "six measured blows": lambda rng: _driven(rng, made.blows(rng, 12_000, 6)),
    "shaken by noise, 40 s": lambda rng: _driven(rng, made.filtered(rng.normal(size=(8000, 1)), [0.01, 0.2])),
    "earthquake, 30 s": lambda rng: _driven(rng, made.earthquake(rng)),
    "sine sweep, 60 s": lambda rng: _driven(rng, made.sweep(200, 60)),
}


def coverage(seeds: int) -> None:
    print("record: found, extra; % in the 95 % interval (frequency, damping, shape); rms error, % (frequency, damping)")
    truths = np.column_stack([made.FREQUENCIES, made.DAMPINGS])
    for name, case in CASES.items():
        errors, inside, shapes, extra = [], [], [], 0
        for seed in range(seeds):
            responses, inputs = case(np.random.default_rng(seed))
            found = measure_modes(responses, 200, inputs)
            left = list(zip(found.modes, found.shape_sds, strict=True))
            for truth, true_shape in zip(truths, made.SHAPES, strict=True):
                if near := [one for one in left if abs(one[0].frequency / truth[0] - 1) < 0.05]:
                    left.remove(near[0])
                    mode, shape_sd = near[0]
                    error = np.array([mode.frequency, mode.damping]) - truth
                    errors.append(error / truth)
                    inside.append(np.abs(error) < Z95 * np.array([mode.frequency_sd, mode.damping_sd]))
                    shapes += list(np.abs(made.shape_errors(mode.shape, shape_sd, true_shape)) < Z95)
            extra += len(left)
        held = "".join(f"{100 * share:6.0f}" for share in (*np.mean(inside, axis=0), np.mean(shapes)))
        rms = 100 * np.sqrt(np.mean(np.square(errors), axis=0))
        print(f"{name:24}{len(errors):4}/{3 * seeds}{extra:4}  {held}{rms[0]:10.3f}{rms[1]:7.1f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("speed", "growth", "coverage"))
    parser.add_argument("--seeds", type=int, default=100)
    options = parser.parse_args()
    if options.what == "coverage":
        coverage(options.seeds)
    elif options.what == "speed":
        speed([("shakeid", 600), ("pyOMA2", 600)])
    else:
        speed([("shakeid", seconds) for seconds in (60, 600, 120, 1200)] * 3)  # in turns, as times wander


if __name__ == "__main__":
    main()
