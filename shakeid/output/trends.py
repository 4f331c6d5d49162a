"""A campaign's figures against the run's number, as the report and the notebook plot them."""

from typing import NamedTuple

from estimator.estimates import Z95, where
from shakeid.output.campaign import CampaignResult, G, change_in, followed_modes, shown_parameters

Point = tuple[int, float, float]  # the run, the value, and the half-width of its 95 % interval


class Trend(NamedTuple):
    title: str
    label: str
    lines: dict[str, list[Point]]


def trends(result: CampaignResult) -> list[Trend]:
    runs = list(enumerate(result.runs, 1))
    changes = {
        name: [(n, 100 * found[0], 100 * Z95 * found[1]) for n, run in runs if (found := change_in(run, name))]
        for name in shown_parameters(result)
    }
    frequencies = {}
    for j, track in enumerate(followed_modes(result)):
        if modes := [(n, mode) for n, mode in enumerate(track, 1) if mode]:
            size = modes[0][1].frequency / 100
            frequencies[f"f{j + 1}"] = [(n, m.frequency / size - 100, Z95 * m.frequency_sd / size) for n, m in modes]
    drifts: dict[str, list[Point]] = {}
    table: dict[str, list[Point]] = {}
    for n, run in runs:
        for storey, drift in enumerate(run.demands.drift if run.demands else [], 1):
            name = where("storey", drift.storey or storey, drift.direction)
            drifts.setdefault(name, []).append((n, 1000 * drift.peak, 1000 * Z95 * drift.sd))
        for name, peaks in run.table_motion.items():
            table.setdefault(name, []).append((n, peaks.acceleration / G, 0.0))
    largest = sorted(drifts, key=lambda name: -max(point[1] for point in drifts[name]))[:6]
    every = [
        Trend("Change against the baseline", "change (%)", changes),
        Trend("Natural frequencies against the first", "change (%)", frequencies),
        Trend("Peak drift", "drift (mm)", {name: points for name, points in drifts.items() if name in largest}),
        Trend("The table's peak acceleration", "acceleration (g)", table),
    ]
    return [trend for trend in every if any(trend.lines.values())]
