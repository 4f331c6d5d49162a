"""Ghosh, Roy and Manohar (2007)"""

from collections.abc import Iterator

from benchmarks.papers.cases import Table, covered, error, events, figure, repeat, variant
from shakeid.rig import load_rig

RUNS = 10
PASSES = 3
# The paper's matrix is factorised. It puts the oscillators' products wholly in the parameters' columns.
EXAMPLES = {  # rig: the paper's split, and the parameters that are judged together
    "duffing": (0.0, ["k alpha", "c"]),
    "duffing_chaotic": (0.0, ["k alpha", "c"]),
    "bouc_wen": (0.0, ["A", "beta gamma"]),
    "shear_building": (0.5, ["k1 k2 k3", "c1 c2 c3"]),
}
JUMP = {
    "parameters.k.truth": 6,
    "parameters.alpha.truth": 2,
    "source.damage": [{"time": 10, "parameter": "k", "value": 3.75}, {"time": 10, "parameter": "alpha", "value": 2.3}],
} | {f"parameters.{name}.drift": 2e-5 for name in ("k", "c", "alpha")}


def filters(split: float) -> dict[str, tuple[str, dict[str, object]]]:
    factorised = {"matrix": "factorised", "split": split}
    return {f"`{kind}`": (kind, {}) for kind in ("ekf", "ltl", "mtrl")} | {
        f"`{kind}`, factorised": (kind, factorised) for kind in ("ltl", "mtrl")
    }


def constant_parameters(runs: int) -> Table:
    rows = []
    for name, (split, groups) in EXAMPLES.items():
        cases = [
            repeat(load_rig(name), kind, runs, options, passes=PASSES) for kind, options in filters(split).values()
        ]
        for group in groups:
            scores = [[case.parameters[parameter] for parameter in group.split()] for case in cases]
            rows.append([f"`{name}`", group.replace(" ", ", "), *(f"{error(s)} ({covered(s)})" for s in scores)])
        if any(map(events, cases)):
            rows.append([f"`{name}`", "events", *map(events, cases)])
    return Table("The largest RMSE in % (and covered, %)", ["Rig", "Of", *filters(0)], rows)


def jump(runs: int) -> Table:
    rig, rows = variant("duffing", JUMP), []
    for changes in (False, True):
        for label, (kind, options) in filters(EXAMPLES["duffing"][0]).items():
            case = repeat(rig, kind, runs, options | {"changes": changes})
            ends = [f"{figure(s.mean, 3)} ± {figure(s.spread)}" for s in map(case.parameters.get, ("k", "alpha", "c"))]
            rows.append([label, "on" if changes else "off", *ends, covered(case.parameters.values()), events(case)])
    headings = ["Filter", "`changes`", "k: 6 → 3.75", "α: 2 → 2.3", "c: 0.9", "Covered, %", "Events"]
    return Table("The last estimate after a jump, ± its spread", headings, rows)


def tables(runs: int) -> Iterator[Table]:
    yield constant_parameters(runs)
    yield jump(runs)
