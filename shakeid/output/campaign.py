"""What `campaign` gives, and its table and findings in words. docs/reference/results.md describes the JSON."""

from collections.abc import Callable, Sequence
from pathlib import PureWindowsPath  # it reads the paths of any host
from typing import Any

import msgspec

from estimator.damage.events import LEAST_CHANGE, LOCATED
from estimator.estimates import Demands, Drift, Mode, Peak, where
from shakeid.output.measured import MeasuredMode
from shakeid.output.mode_tracks import follow
from shakeid.output.prediction import Level, millimetres, percent, subject_of
from shakeid.output.provenance import Provenance
from shakeid.output.results import FORMAT, FilterResult, Result
from shakeid.output.tables import change_of, console, with_sd

G = 9.80665
MAX_MODES = 3
MAX_CHANGES = 8  # columns; beyond that, the parameters that changed most are shown
SERIOUS = ("limit", "yield", "baseline", "sensor", "monitoring", "divergence", "degenerate", "clipping", "gap")
WORDS = ("File", "Verdict", "Planned", "Fit", "Remark")  # the columns that are not numbers
VAGUE = 0.1  # a peak whose sd is a larger share than this is shown with it

Rows = tuple[list[str], list[list[str]]]  # headings, and rows


class TablePeaks(msgspec.Struct):
    """Magnitudes, in SI."""

    acceleration: float
    velocity: float
    displacement: float


class Run(Result, kw_only=True):
    file: str
    error: str | None = None  # why it could not be used
    duration: float = 0.0  # s
    baseline: int | None = None  # the run that its changes are against, from 1
    table_motion: dict[str, TablePeaks] = msgspec.field(default_factory=dict)  # by input channel
    measured_modes: list[MeasuredMode] = msgspec.field(default_factory=list)  # for a rig with no model
    notes: list[str] = msgspec.field(default_factory=list)  # the user's own, from the recording

    @property
    def name(self) -> str:
        return PureWindowsPath(self.file).name

    @property
    def leader(self) -> FilterResult | None:
        """The first filter, which the table shows."""
        return next(iter(self.filters.values()), None)

    @property
    def grade(self) -> str:
        return "not used" if self.error else self.leader.verdict.grade if self.leader and self.leader.verdict else ""

    @property
    def believed(self) -> FilterResult | None:
        return None if self.grade == "unusable" else self.leader

    @property
    def demands(self) -> Demands | None:
        """They follow the sensors, so they stand whatever the verdict."""
        return self.leader.demands if self.leader else None

    @property
    def modes(self) -> Sequence[Mode]:
        return self.believed.modes if self.believed else self.measured_modes


class Expectation(msgspec.Struct, kw_only=True):
    """Of a planned motion. It stays as it was once the motion has been played."""

    name: str
    expected: Level | None = None
    fitted_to: int | None = None  # the run that it rests on, from 1
    run: int | None = None  # in which it was played
    error: str | None = None  # why nothing is expected


class CampaignResult(msgspec.Struct, kw_only=True):
    format: int = FORMAT
    rig: str
    baseline: int | None = None  # the latest run that became a baseline, from 1
    compared: list[str] = []  # the parameters that give a large share of some force, such as storeys' stiffnesses
    runs: list[Run]
    events: list[dict[str, Any]]
    planned: list[Expectation] = []
    provenance: Provenance | None = None

    def _repr_html_(self) -> str:
        from shakeid.output.display import html_of

        return html_of(self)


def change_in(run: Run, name: str) -> tuple[float, float] | None:
    """A parameter's change against the day's baseline, and its sd, where that can be believed."""
    found = run.believed.parameters[name] if run.believed and run.baseline else None
    return (found.change or 0.0, found.change_sd or 0.0) if found and change_of(found) else None


def shown_parameters(result: CampaignResult) -> list[str]:
    def largest(name: str) -> float:
        return max((abs(found[0]) for run in result.runs if (found := change_in(run, name))), default=0.0)

    most = sorted(result.compared, key=largest, reverse=True)[:MAX_CHANGES]
    return [name for name in result.compared if name in most]


def followed_modes(result: CampaignResult) -> list[list[Mode | None]]:
    """For each of the first modes, that mode in every run. With no model, they are the first run's strongest."""
    if any(run.measured_modes for run in result.runs):
        return follow([run.measured_modes for run in result.runs], MAX_MODES)  # type: ignore[return-value]
    return [[run.modes[j] if j < len(run.modes) else None for run in result.runs] for j in range(MAX_MODES)]


def _groups(result: CampaignResult) -> list[dict[str, list[str]]]:
    """Columns by heading: each run's name; then its changes, motion, yielding and modes. Empty ones are left out."""
    runs, numbered = result.runs, list(enumerate(result.runs, 1))
    names = {"Run": [str(number) for number, _ in numbered], "File": [run.name for run in runs]}
    changes = {"Verdict": [run.grade for run in runs]}
    changes |= {f"Δ {name}": [_change(run, n, name) for n, run in numbered] for name in shown_parameters(result)}
    motion = {
        "Time (s)": [f"{run.duration:.1f}" * (not run.error) for run in runs],
        "Table (g)": [_table_peak(run) for run in runs],
        "Drift (mm)": [_worst(run, lambda drift: (drift.peak, _figure(drift, 0.001))) for run in runs],
        "Base shear (N)": [_figure(run.demands.base_shear if run.demands else None) for run in runs],
    }
    yielding = {
        "Ductility": [_worst(run, _ductility) for run in runs],
        "Residual drift (mm)": [_worst(run, _residual) for run in runs],
    }
    tracks = followed_modes(result)
    modes = {f"f{j} (Hz)": [f"{m.frequency:#.4g}" if m else "" for m in track] for j, track in enumerate(tracks, 1)}
    modes["ζ1 (%)"] = [f"{100 * mode.damping:#.2g}" if mode else "" for track in tracks[:1] for mode in track]
    groups = names, changes, motion, yielding, modes
    return [{key: cells for key, cells in group.items() if any(cells)} for group in groups]


def _rows(*groups: dict[str, list[str]]) -> Rows:
    columns = {heading: cells for group in groups for heading, cells in group.items()}
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def table_of(result: CampaignResult) -> Rows:
    """One wide table, with a row for each run."""
    return _rows(*_groups(result))


def tables_of(result: CampaignResult) -> list[Rows]:
    """The same in narrow parts, which fit a terminal or a sheet of paper."""
    names, *others = _groups(result)
    return [_rows(names, group) for group in others if group] + [planned_table(result)] * bool(result.planned)


def planned_table(result: CampaignResult) -> Rows:
    """Both drifts are from where the storeys rested before that run."""
    headings = ["Planned", "Fit", "Expected drift (mm)", "Measured drift (mm)", "Likeliest limit", "Remark"]
    rows = []
    for entry in result.planned:
        level, run = entry.expected, result.runs[entry.run - 1] if entry.run else None
        measured = _worst(run, lambda drift: (drift.peak, _figure(drift, 0.001))) if run else ""
        expected = limit = ""
        if level:
            worst, likeliest = level.worst, level.likeliest
            expected = millimetres(worst.from_rest, worst.from_rest_sd, at_least=worst.sd_is_lower_bound)
            expected += f" ({where('storey', worst.storey, worst.direction)})"
            limit = f"{percent(likeliest.chance)} ({subject_of(likeliest)})" if likeliest else ""
        fit = f"run {entry.fitted_to}" * bool(level)
        rows.append([entry.name, fit, expected, measured, limit, _remark(entry)])
    return headings, rows


def _remark(entry: Expectation) -> str:
    if not entry.expected:
        return entry.error or ("no usable run before it" if entry.run else "it needs a usable run first")
    drifts: list[Any] = entry.expected.demands.drift
    beyond = max(drift.beyond or 0.0 for drift in drifts)
    remarks = [f"{beyond:.1f} × the drift seen"] * bool(beyond)
    return "; ".join(remarks + ["only if nothing yields"] * any(drift.sd_is_lower_bound for drift in drifts))


def _table_peak(run: Run) -> str:
    return f"{max(peaks.acceleration for peaks in run.table_motion.values()) / G:#.3g}" if run.table_motion else ""


def _figure(peak: Peak | None, size: float = 1.0) -> str:
    if not peak or peak.time is None:
        return ""
    if peak.sd > VAGUE * peak.peak:
        return " ± ".join(with_sd(peak.peak / size, peak.sd / size))
    return f"{float(f'{peak.peak / size:.3g}'):g}"


def _ductility(drift: Drift) -> tuple[float, str]:
    return (drift.ductility, f"{drift.ductility:.1f}") if drift.ductility else (-1.0, "")


def _residual(drift: Drift) -> tuple[float, str]:
    if drift.residual is None or drift.residual_sd is None:
        return -1.0, ""
    return abs(drift.residual), " ± ".join(with_sd(1000 * drift.residual, 1000 * drift.residual_sd))


def _worst(run: Run, demand: Callable[[Drift], tuple[float, str]]) -> str:
    """The largest of a demand, and where it is. `demand` gives a storey's size, and its figure if it has one."""
    drifts = run.demands.drift if run.demands else []
    storey, drift = max(enumerate(drifts, 1), key=lambda pair: demand(pair[1])[0], default=(0, None))
    if not (drift and (figure := demand(drift)[1])):
        return ""
    return f"{figure} ({where('storey', drift.storey or storey, drift.direction)})"


def _change(run: Run, number: int, name: str) -> str:
    found = change_in(run, name)
    if run.baseline == number and not any(event.get("parameter") == name for event in run.events):
        return "baseline"
    return change_of(run.believed.parameters[name]) if found and run.believed else "unknown" * (not run.error)


def findings(result: CampaignResult) -> list[tuple[int, str]]:
    """What the engineer must not miss, each with its run: changes, yielding, limits, and runs not to be believed."""
    found, tracks = [], followed_modes(result)
    for number, run in enumerate(result.runs, 1):
        events = [event for event in result.events if event["run"] == number]
        lines = [f"Not used. {run.error}"] * bool(run.error)
        if run.grade == "unusable" and run.leader and run.leader.verdict:
            lines.append(f"Unusable. {' '.join(run.leader.verdict.reasons)}")
        elif run.baseline and result.compared and not any(change_in(run, name) for name in result.compared):
            lines.append("Its motion was too slight, or too unlike the baseline's, to tell whether anything changed.")
        if run.believed:
            lines += [_change_in_words(run, number, event) for event in events if event["type"] == "change"]
            lines += [_change_in_words(run, number, event) for event in _unannounced(run, result.compared)]
        lines += _vanished(tracks, number) if run.measured_modes else []
        keys = "type", "quantity", "storey", "direction", "channel"
        firsts = {tuple(map(event.get, keys)): event for event in reversed(events)}
        serious = [event for event in reversed(firsts.values()) if event["type"] in SERIOUS]
        lines += [event["message"] for event in serious if event["type"] != "baseline" or run.believed]
        found += [(number, line) for line in dict.fromkeys(lines)]
    return found


def _vanished(tracks: list[list[Mode | None]], number: int) -> list[str]:
    """Said once, in the first run that has modes but not this one."""
    lines = []
    for j, track in enumerate(tracks, 1):
        seen = [(run, mode) for run, mode in enumerate(track[: number - 1], 1) if mode]
        if seen and not track[number - 1] and not any(any(other[seen[-1][0] : number - 1]) for other in tracks):
            told = f"Mode {j}, at {seen[-1][1].frequency:.4g} Hz in run {seen[-1][0]}, has vanished"
            lines.append(f"{told}: no mode has its shape near that frequency. It has changed, or was not excited.")
    return lines


def _unannounced(run: Run, names: Sequence[str]) -> list[dict[str, Any]]:
    """A loss so large that the baseline no longer describes the motion raises no event, but the fit still sizes it."""
    if any(event["type"] == "change" for event in run.events):
        return []
    sizes = {name: abs(found[0]) - LOCATED * found[1] for name in names if (found := change_in(run, name))}
    return [{"parameter": name, "filter": next(iter(run.filters))} for name in sizes if sizes[name] > LEAST_CHANGE]


def _change_in_words(run: Run, number: int, event: dict[str, Any]) -> str:
    against = f"run {run.baseline}" if run.baseline not in (None, number) else "its own start"
    if not event.get("located", True):
        return f"One of {', '.join(event['candidates'])} has changed against {against}. The sensors cannot tell which."
    by = f" ({event['filter']})" * (len(run.filters) > 1)
    size = change_of(run.filters[event["filter"]].parameters[event["parameter"]])
    return f"{event['parameter']} has changed{f' by {size}' * bool(size)} against {against}{by}."


def print_campaign(result: CampaignResult) -> None:
    from rich import box
    from rich.table import Table

    out = console()
    for headings, rows in tables_of(result):
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
        for heading in headings:
            table.add_column(heading, justify="left" if heading in WORDS else "right", overflow="fold")
        for row in rows:
            table.add_row(*row)
        out.print(table)
    notes = [(number, note) for number, run in enumerate(result.runs, 1) for note in run.notes]
    for number, line in sorted(findings(result) + notes, key=lambda pair: pair[0]):
        out.print(f"Run {number}: {''.join(c if c.isprintable() else ' ' for c in line)}")
