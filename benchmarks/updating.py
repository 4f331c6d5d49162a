"""The 32-parameter beam: `neumann` against scipy's `least_squares` with numerical derivatives.

Both minimise the same cost, with the same noise and prior, from the same guesses. The peer calls our own banded
solver for each response, and stops at the same fall in cost, so the ratio comes from the method alone.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy starts its threads

import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from estimator.estimates import Array
from estimator.models.description import Parameter
from estimator.models.structure import Structure
from estimator.updating.kalman import Prior, real_parts
from estimator.updating.measurement import Measurement
from estimator.updating.neumann import TOLERANCE, update
from estimator.updating.response import respond
from shakeid.analysis.load_tests.model import build_specimen
from shakeid.analysis.load_tests.plan import Plan
from shakeid.analysis.load_tests.readings import read_test
from shakeid.analysis.load_tests.simulate import simulate_tests
from shakeid.rig import load_rig

SEEDS = (0, 1, 2)
Problem = tuple[Structure, list[Parameter], list[Measurement]]


def beam(seed: int) -> Problem:
    """The shipped beam and its three tests, with the noise known."""
    with tempfile.TemporaryDirectory() as folder:
        rig = load_rig(simulate_tests(load_rig("beam"), Path(folder), seed)[-1])
        layout, unknowns = build_specimen(rig)
        truth, tests = np.array([unknown.simulated for unknown in rig.spec.parameters.values()]), []
        for index, test in enumerate(rig.spec.tests):
            measurement, _ = read_test(Plan(rig.spec, layout, index), rig.resolve(test.file))
            peaks = abs(respond(layout.structure, measurement.experiment, truth)).max(axis=1)
            tests.append(replace(measurement, noise=test.simulate.noise * peaks))
    return layout.structure, unknowns, tests


def ours(problem: Problem) -> Array:
    return update(*problem).last.theta


def peer(method: str, problem: Problem) -> Array:
    structure, unknowns, tests = problem
    prior = Prior(unknowns)

    def residuals(z: Array) -> Array:
        theta = prior.guess + prior.sd * z
        misses = [(respond(structure, test.experiment, theta) - test.readings) / test.noise[:, None] for test in tests]
        return np.concatenate([z, *(real_parts(miss).ravel() for miss in misses)])

    ftol = TOLERANCE / sum(test.counts.sum() for test in tests)
    return prior.guess + prior.sd * least_squares(residuals, np.zeros(len(unknowns)), method=method, ftol=ftol).x


def timed(solve: Callable[[Problem], Array], problems: list[Problem]) -> tuple[float, Array]:
    """The mean seconds per problem, and the estimates."""
    start = time.perf_counter()
    estimates = np.array([solve(problem) for problem in problems])
    return (time.perf_counter() - start) / len(problems), estimates


def main() -> None:
    problems = [beam(seed) for seed in SEEDS]
    sds = np.array([update(*problem).last.sd for problem in problems])
    seconds, estimates = timed(ours, problems)
    print(f"{'':20}{'s per fit':>10}{'ratio':>8}{'apart, in sd':>14}")
    print(f"{'neumann':20}{seconds:10.3f}")
    for method in ("trf", "lm"):
        theirs, found = timed(partial(peer, method), problems)
        apart = np.max(abs(found - estimates) / sds)
        print(f"{'least_squares ' + method:20}{theirs:10.3f}{theirs / seconds:8.1f}{apart:14.2f}")


if __name__ == "__main__":
    main()
