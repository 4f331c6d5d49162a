"""Karthik (2024)"""

from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.papers.cases import Table, covered, figure, repeat, variant
from shakeid.analysis.study.results import Case
from shakeid.analysis.study.sweeps import Settings, with_settings
from shakeid.rig import load_rig
from shakeid.rig.simulator.record import simulated_record

RUNS = 20
# Tables 4.1, 4.2, 4.4 and 4.5: the MSE of the KF, of the UKF, and of the UKF in dual estimation. No unit is given.
STATES = {
    "quake_one_storey": {"x1": (3.1659, 3.1396, 4.6266), "v1": (1.0937, 0.9105, 2.5234)},
    "quake_two_storeys": {
        "x1": (708.16, 288.53, 7302.4),
        "v1": (453.41, 8.4810, 3986.3),
        "x2": (243.48, 0.7928, 452.72),
        "v2": (25546, 49.683, 5828.5),
    },
}
# Tables 4.3 and 4.6: the UKF's error in %.
PARAMETERS = {
    "quake_one_storey": {"k": "2.3", "c": "41"},
    "quake_two_storeys": {"k1": "53", "k2": "124", "c1": "56", "c2": "149"},
}


def checked_motion(file: Path) -> Settings:
    """The settings that shake a rig with this record. A bad file is refused now, not after the other papers."""
    motion = {"source.motion": {"type": "recorded", "file": str(file.absolute())}, "channels.ground.unit": "g"}
    simulated_record(variant("quake_one_storey", motion))
    return motion


def known(name: str) -> Settings:
    """The settings that put the true values in the unknowns' places."""
    rig = load_rig(name)
    return {"parameters": None} | {
        f"model.storeys.{number}.{law}": rig.spec.parameters[storey[law]].truth
        for number, storey in enumerate(rig.source.data["model"]["storeys"], 1)
        for law in ("spring", "damper")
    }


def misses(case: Case, name: str) -> list[str]:
    """The median and the largest error in %, and the coverage. One lost run would hide the rest in an RMSE."""
    errors = [100 * abs(run.parameters[name].mean / run.truth[name] - 1) for run in case.runs if run.error is None]
    return [figure(median(errors)), figure(max(errors)), covered([case.parameters[name]])]


def tables(runs: int, motion: Settings) -> Iterator[Table]:
    states, parameters = [], []
    for storeys, name in enumerate(STATES, 1):
        rig = variant(name, motion)
        kf, ukf = (repeat(with_settings(rig, known(name)), kind, runs, truth=rig) for kind in ("kf", "ukf"))
        dual, extended = (repeat(rig, kind, runs) for kind in ("ukf", "ekf"))
        for state, published in STATES[name].items():
            ours = [case.states[state].rmse ** 2 for case in (kf, ukf, dual)]
            both = [[*(figure(v, 3) for v in mse), figure(mse[0] / mse[1], 3)] for mse in (published, ours)]
            states.append([str(storeys), state, *both[0], *both[1]])
        for parameter, published in PARAMETERS[name].items():
            ours = [cell for case in (dual, extended) for cell in misses(case, parameter)]
            parameters.append([str(storeys), parameter, published, *ours])
    theirs = ["Published KF", "UKF", "Dual UKF", "KF / UKF"]
    yield Table(
        "The states' mean square error, ours in SI",
        ["Storeys", "State", *theirs, "Our `kf`", "`ukf`", "Dual `ukf`", "`kf` / `ukf`"],
        states,
    )
    headings = ["Storeys", "Of", "Published", "`ukf` median", "Worst", "Covered", "`ekf` median", "Worst", "Covered"]
    yield Table("The parameters' errors in %", headings, parameters)
