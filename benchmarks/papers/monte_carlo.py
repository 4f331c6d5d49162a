"""Manohar and Roy (2006)"""

from collections.abc import Iterator
from statistics import fmean

from benchmarks.papers.cases import Table, covered, error, events, figure, repeat, variant
from shakeid.analysis.study.sweeps import with_settings
from shakeid.rig import Rig

RUNS = 20
WALK = 0.05  # of the true value, per √s
DISPLACEMENT = {"channels.reaction": None, "channels.x": {"measures": "displacement", "noise": 0.0037, "offset": 0}}
HEADINGS = ["Published", "Time average", "At the end", "RMSE, %", "sd / prior sd", "Covered, %", "Events"]


def row(rig: Rig, kind: str, particles: int, runs: int, unit: float = 1.0) -> list[str]:
    """The figures of the rig's one parameter. The paper reports its average over time."""
    ((name, prior),) = rig.spec.parameters.items()
    rig = with_settings(rig, {f"parameters.{name}.drift": WALK * prior.truth})
    case = repeat(rig, kind, runs, {"particles": particles})
    score, prior_sd = case.parameters[name], (prior.range[1] - prior.range[0]) / 12**0.5
    means = [figure(mean / unit, 3) for mean in (fmean(case.history.mean[name]), score.mean)]
    return [*means, error([score]), figure(score.stated_sd / prior_sd), covered([score]), events(case)]


def duffing(runs: int) -> Table:
    reaction, displacement = variant("duffing_reaction", {}), variant("duffing_reaction", DISPLACEMENT)
    cases = [
        ("density", "reaction", reaction, "1.70"),
        ("bootstrap", "reaction", reaction, "1.77"),
        ("sis", "displacement", displacement, "1.70"),
        ("sis", "reaction", reaction, "–"),
    ]
    rows = [[f"`{kind}`", read, paper, *row(rig, kind, 500, runs, 1e5)] for kind, read, rig, paper in cases]
    return Table(
        "Duffing: α in 10⁵ N/m³, truly 1.579, from a prior mean of 1.895", ["Filter", "Reads", *HEADINGS], rows
    )


def coulomb(runs: int) -> Table:
    rows = []
    for friction, published in ((0.05, {"density": "0.0582", "bootstrap": "0.063"}), (2, {})):
        rig = variant("coulomb", {"parameters.mu": {"range": [0.4 * friction, 2 * friction], "truth": friction}})
        for kind in ("density", "bootstrap", "sis"):
            rows.append([f"`{kind}`", str(friction), published.get(kind, "–"), *row(rig, kind, 1000, runs)])
    return Table("Coulomb: μ in N, from a prior mean of 1.2 times the truth", ["Filter", "Truth", *HEADINGS], rows)


def tables(runs: int) -> Iterator[Table]:
    yield duffing(runs)
    yield coulomb(runs)
