"""Demands in words and in columns to plot, for the report and the dashboard."""

import math
from collections.abc import Iterable, Sequence

from estimator.estimates import Z95, Drift

MARK = 8  # px


def energy_text(joules: float | None, sd: float | None = None) -> str:
    if joules is None:
        return "energy unclear"
    size, unit = next(pair for pair in ((1e3, "kJ"), (1.0, "J"), (1e-3, "mJ")) if joules >= pair[0] or pair[0] < 1)
    doubt = f" ± {float(f'{sd / size:.1g}'):g}" if sd else ""
    return f"{float(f'{joules / size:.2g}'):g}{doubt} {unit} dissipated"


def _sizes(heights: Sequence[float | None]) -> list[float]:
    """One unit of a profile's axis for each storey, in m: 1 % of its height if all have one, or else 1 mm."""
    return [0.01 * height if height and all(heights) else 0.001 for height in heights]


def _steps(values: Iterable[float]) -> list[float]:
    return [value for value in values for _ in range(2)]


def _levels(count: int) -> list[float]:
    return [storey + side for storey in range(1, count + 1) for side in (-0.5, 0.5)]


def profile(peaks: Sequence[tuple[float, float]], heights: Sequence[float | None]) -> dict[str, list[float]]:
    """Each storey's peak drift and 95 % band, as a step from its bottom to its top. `peaks` holds values and sd."""
    scaled = [(peak / size, Z95 * sd / size) for (peak, sd), size in zip(peaks, _sizes(heights), strict=True)]
    return {
        "level": _levels(len(heights)),
        "peak": _steps(peak for peak, _ in scaled),
        "low": _steps(max(peak - reach, 0.0) for peak, reach in scaled),
        "high": _steps(peak + reach for peak, reach in scaled),
    }


def backbone(drift: Drift) -> dict[str, list[float]]:
    """A storey's bilinear law in mm and N, out to its peak either way. It has no points unless it has yielded.

    `mark` is the size of each point's marker, which only the yield points have.
    """
    if not (drift.yield_force and drift.yield_drift):
        return {"drift": [], "force": [], "mark": []}
    reach = max(drift.peak / drift.yield_drift, 1.0)
    top = 1 + (drift.hardening or 0.0) * (reach - 1)
    return {
        "drift": [1000 * drift.yield_drift * share for share in (-reach, -1, 1, reach)],
        "force": [drift.yield_force * share for share in (-top, -1, 1, top)],
        "mark": [0, MARK, MARK, 0],
    }


def ductilities(drifts: Sequence[Drift]) -> dict[str, list[float]]:
    """Of those that have yielded, among one direction's storeys."""
    found = {float(level): drift.ductility for level, drift in enumerate(drifts, 1) if drift.ductility}
    return {"level": list(found), "ductility": list(found.values())}


def profile_limits(limits: Iterable[tuple[str, int, float]], heights: Sequence[float | None]) -> dict[str, list[float]]:
    """The tighter limit on each storey's drift, or NaN. `limits` holds quantities, storeys and values."""
    least = [math.inf] * len(heights)
    for quantity, storey, value in limits:
        size = {"drift": 1.0, "drift_ratio": heights[storey - 1]}.get(quantity)
        least[storey - 1] = min(least[storey - 1], value * size if size else math.inf)
    values = (
        value / size if value < math.inf else math.nan for value, size in zip(least, _sizes(heights), strict=True)
    )
    return {"level": _levels(len(heights)), "limit": _steps(values)}
