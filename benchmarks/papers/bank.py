"""The conditionally linearised Monte Carlo filter (2009)"""

import math
from collections.abc import Iterator
from statistics import fmean

from benchmarks.papers.cases import Table, covered, error, events, figure, repeat, variant
from shakeid.analysis.study.results import Case
from shakeid.analysis.study.sweeps import Settings, with_settings
from shakeid.rig import Rig
from shakeid.rig.simulator.record import simulated_record

RUNS = 100
SECONDS = 5  # the paper's text gives no durations
NOISE = 0.075  # of the measured quantity's peak
STEEPNESS = 1e4  # of the smooth friction laws, in s/m
FRICTION = {"tanh": "tanh({})", "arctan": "2/pi*atan({})"}
AT_REST = {"displacement": 1e-6, "velocity": 1e-6}  # the paper's start is known exactly
FRAME_PARTICLES, FRAME_SECONDS = 300, 4  # the paper has 1500 and 2500 particles
FRICTION_PARTICLES = 24  # the paper has 250, but so steep a law takes very many substeps


def harmonic(storeys: list[Settings], measure: Settings, metres: float, omega: float, process: float) -> Rig:
    """Known storeys on a harmonic support. `process` is the process noise, as a share of its peak acceleration."""
    peak = metres * omega**2
    settings = {
        "parameters": None,
        "model": {"type": "shear_frame", "storeys": storeys, "process_noise": process * peak, "initial": AT_REST},
        "channels.reaction": None,
        "channels.y": {**measure, "noise": 1e-9, "offset": 0},
        "source.motion": {"type": "harmonic", "amplitude": -peak, "frequency": omega / (2 * math.pi)},
        "source.duration": SECONDS,
    }
    rig = variant("local_nonlinearity", settings)
    clean = simulated_record(rig).whole().readings[:, rig.channels.index("y")]
    return with_settings(rig, {"channels.y.noise": NOISE * float(abs(clean).max())})


def duffing() -> Rig:
    storey = {"mass": 1, "spring": 10, "damper": 0.5, "cubic": 50_000}
    return harmonic([storey], {"measures": "relative_displacement"}, 0.03, 4, 0.05)


def three_masses() -> Rig:
    plain = {"mass": 10, "spring": 3000, "damper": 5}
    first = plain | {"bilinear": 750, "van_der_pol": 40, "friction": 5}
    return harmonic([first, plain, plain], {"measures": "base_shear"}, 0.01, 7, 0.01)


def smoothed(rig: Rig, law: str) -> Rig:
    """The three masses as equations, with a smooth friction law in the place of the sign."""
    first = f"3000*x1 + 750*max(x1, 0) + 5*v1 - 40*(1 - x1**2)*v1 + 5*{law.format(f'{STEEPNESS}*v1')}"
    forces = [first, "3000*(x2 - x1) + 5*(v2 - v1)", "3000*(x3 - x2) + 5*(v3 - v2)", "0"]
    velocities = {f"v{i}": f"(({forces[i]}) - ({forces[i - 1]}))/10 - table" for i in (1, 2, 3)}
    states = {f"x{i}": f"v{i}" for i in (1, 2, 3)} | velocities
    model = {
        "type": "equations",
        "states": states,
        "process_noise": dict.fromkeys(velocities, rig.spec.model.process_noise),
        "initial": dict.fromkeys(states, AT_REST["velocity"]),
    }
    return with_settings(rig, {"model": model, "channels.table.input": "table", "channels.y.measures": first})


def compare(rig: Rig, particles: int, runs: int) -> list[Case]:
    """`bank` and `sis` on one record, so that only their own random draws differ among the runs."""
    options: dict[str, Settings] = {"bank": {"published": True}, "sis": {}}
    return [
        repeat(rig, kind, runs, {"particles": particles} | more, same_record=True) for kind, more in options.items()
    ]


def states(runs: int) -> Table:
    rows = []
    for label, rig, particles, names in (
        ("Duffing", duffing(), 50, ["x1", "v1"]),
        ("Three masses", three_masses(), 250, ["v1", "v2", "v3"]),
    ):
        cases = compare(rig, particles, runs)
        for name in names:
            scores = [case.states[name] for case in cases]
            variances = [score.cumulative_variance for score in scores]
            figures = [*variances, variances[1] / variances[0], *(score.rmse for score in scores)]
            rows.append([label, name, *map(figure, figures), *(covered([score]) for score in scores)])
    headings = ["`bank` cum. var.", "`sis`", "`sis` / `bank`", "`bank` RMSE", "`sis`", "`bank` covered, %", "`sis`"]
    return Table("States, in SI", ["Example", "Of", *headings], rows)


def friction(runs: int) -> Table:
    truth, names = three_masses(), ["x1", "x2", "x3", "v1", "v2", "v3"]
    rigs = {"sign": truth} | {name: smoothed(truth, law) for name, law in FRICTION.items()}
    rows = []
    for label, rig in rigs.items():
        options = {"particles": FRICTION_PARTICLES, "published": True}
        case = repeat(rig, "bank", runs, options, same_record=True, truth=truth)
        rows.append([label, *(figure(1e3 * case.states[name].rmse, 3) for name in names), events(case)])
    return Table("The RMSE of `bank` on the three masses, in mm and mm/s", ["Friction", *names, "Events"], rows)


def walking(name: str, share: float, of_truth: bool, settings: Settings) -> Rig:
    """A shipped rig whose parameters diffuse by this share, per √s, of their truth or of their prior's mean."""
    rig = variant(name, settings)
    sizes = {name: p.truth if of_truth else fmean(p.range) for name, p in rig.spec.parameters.items()}
    return with_settings(rig, {f"parameters.{name}.drift": share * size for name, size in sizes.items()})


def parameters(runs: int) -> Table:
    known = three_masses()
    masses = {
        "source.duration": SECONDS,
        "model.process_noise": known.spec.model.process_noise,
        "model.initial": AT_REST,
        "channels.reaction.noise": known.spec.channels["y"].noise,
    }
    frame = {"source.duration": FRAME_SECONDS, "model.initial": {"displacement": 6e-5, "velocity": 6e-4}}
    rows = []
    for label, rig, particles in (
        ("Three masses", walking("local_nonlinearity", 0.1, True, masses), 1000),
        ("Stiffened frame", walking("frame_stiffened", 0.05, False, frame), FRAME_PARTICLES),
        ("Frame with wires", walking("frame_wires", 0.05, False, frame), FRAME_PARTICLES),
    ):
        cases = compare(rig, particles, runs)
        for name in rig.spec.parameters:
            scores = [case.parameters[name] for case in cases]
            ratio = figure(scores[1].cumulative_variance / scores[0].cumulative_variance)
            means, errors = [figure(s.mean, 3) for s in scores], [error([s]) for s in scores]
            rows.append([label, name, f"{scores[0].truth:g}", *means, *errors, ratio])
        if any(map(events, cases)):
            rows.append([label, "events", "", *map(events, cases), "", "", ""])
    headings = [
        "Example",
        "Of",
        "Truth",
        "`bank` mean",
        "`sis`",
        "`bank` RMSE, %",
        "`sis`",
        "Cum. var., `sis` / `bank`",
    ]
    return Table("Parameters", headings, rows)


def tables(runs: int) -> Iterator[Table]:
    yield states(runs)
    yield parameters(runs)
    yield friction(runs)
