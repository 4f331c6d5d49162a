"""Tipireddy, Nasrellah and Manohar (2008)"""

import math
from collections.abc import Iterable, Iterator
from statistics import median

import numpy as np

from benchmarks.papers.cases import Table, covered, events, figure, repeat, variant
from shakeid.analysis.load_tests.model import build_specimen
from shakeid.analysis.study.results import Case
from shakeid.rig import UPDATING_FILTER, load_rig

RUNS = 10
FAMILIES = {"stiffness": ("E", "K"), "mass": ("m",), "damping": ("p",)}  # how their parameters' names start
# Each case's tests, and by family the largest error in % that the paper's Table 1 or 4 holds.
BEAM = {
    "1: crossing": (["moving_load"], {"stiffness": 1.0}),
    "2: load steps": (["load_steps"], {"stiffness": 3.3}),
    "3: shaker": (["frf"], {"stiffness": 0.87, "mass": 4.2, "damping": 4.5}),
    "4: both static": (["moving_load", "load_steps"], {"stiffness": 0.99}),
    "5: all three": (["moving_load", "load_steps", "frf"], {"stiffness": 0.87, "mass": 4.2, "damping": 4.3}),
}
TRUSS = {
    "1: crossing": (["moving_load"], {"stiffness": 4.4}),
    "2: load steps": (["load_steps"], {"stiffness": 7.5}),
    "3: both": (["moving_load", "load_steps"], {"stiffness": 7.7}),
    "4: both, 60 and 30 rows": (["moving_load", "load_steps"], {"stiffness": 4.5}),
}
ROWS = {"4: both, 60 and 30 rows": {"tests.1.simulate.rows": 60, "tests.2.simulate.rows": 30}}
FREQUENCIES = [  # Table 3, in rad/s: the reference, case 3 and case 5
    (251.28, 250.67, 251.30),
    (697.23, 695.98, 697.28),
    (1352.31, 1351.12, 1352.27),
    (2265.78, 2259.81, 2265.90),
    (3384.93, 3381.47, 3385.13),
    (4717.16, 4725.00, 4717.40),
]


def identified(name: str, label: str, types: list[str], runs: int) -> Case:
    tests = [test for test in load_rig(name).source.data["tests"] if test["type"] in types]
    return repeat(variant(name, {"tests": tests} | ROWS.get(label, {})), UPDATING_FILTER, runs)


def errors(name: str, cases: dict[str, Case], published: dict[str, tuple[list[str], dict[str, float]]]) -> Table:
    """The paper has one record per case, so its largest error stands beside that of our median record."""
    rows = []
    for label, case in cases.items():
        for family, theirs in published[label][1].items():
            scores = {key: score for key, score in case.parameters.items() if key.startswith(FAMILIES[family])}
            done = [run for run in case.runs if run.error is None]
            worst = median(max(abs(run.parameters[key].mean / run.truth[key] - 1) for key in scores) for run in done)
            sd = max(score.stated_sd / score.truth for score in scores.values())
            ours = [figure(100 * worst), figure(100 * sd), covered(scores.values()), events(case)]
            rows.append([label, family, str(theirs), *ours])
    headings = ["Case", "Of", "Published, %", "Ours, %", "Our largest sd, %", "Covered, %", "Events"]
    return Table(f"The {name}: the largest error among the elements", headings, rows)


def frequencies(cases: list[Case]) -> Table:
    structure = build_specimen(load_rig("beam")).layout.structure

    def lowest(values: Iterable[float]) -> list[float]:
        theta = np.array(list(values))
        modes = structure.modes(theta, np.zeros((len(theta),) * 2))[: len(FREQUENCIES)]
        return [2 * math.pi * mode.frequency for mode in modes]

    truth, ours = lowest(score.truth for score in cases[0].parameters.values()), []
    for case in cases:
        found = [lowest(e.mean for e in run.parameters.values()) for run in case.runs if run.error is None]
        ours.append(100 * np.sqrt(np.mean((np.divide(found, truth) - 1) ** 2, axis=0)))
    rows = []
    for i, (reference, *theirs) in enumerate(FREQUENCIES):
        misses = [*(100 * abs(value / reference - 1) for value in theirs), *(rmse[i] for rmse in ours)]
        rows.append([str(i + 1), f"{reference:.2f}", f"{truth[i]:.2f}", *map(figure, misses)])
    headings = ["Published reference", "Our model", "Published error, %: case 3", "Case 5", "Our RMSE, %: case 3"]
    return Table("The beam's frequencies in rad/s", ["Mode", *headings, "Case 5"], rows)


def tables(runs: int) -> Iterator[Table]:
    for name, published in (("beam", BEAM), ("truss", TRUSS)):
        cases = {label: identified(name, label, types, runs) for label, (types, _) in published.items()}
        yield errors(name, cases, published)
        if name == "beam":
            yield frequencies([cases["3: shaker"], cases["5: all three"]])
