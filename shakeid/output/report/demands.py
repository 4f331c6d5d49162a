"""The report's account of what the specimen went through."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from bokeh.models import ColumnDataSource
from bokeh.transform import dodge

from estimator.estimates import Array, Demands, where
from shakeid.output.demands import backbone, ductilities, energy_text, profile, profile_limits
from shakeid.output.export.spool import Spool
from shakeid.output.report.page import Page
from shakeid.output.report.style import INK, add_legend, line_width, plot
from shakeid.output.results import Result
from shakeid.output.tables import demand_rows

if TYPE_CHECKING:  # the dashboard draws with this module, and starts a third sooner without the compiler
    from shakeid.rig import Rig

MAX_LOOPS = 12
LOOP_PERIODS = 40  # of the first mode, around the peak drift
LOOP_POINTS = 6000
BARS = 0.6  # of a storey's height on the axis


def draw_profile(made: Any, source: ColumnDataSource, shade: str, width: float) -> Any:
    """Peak drift up the building, from the columns of `shakeid.output.demands.profile`. Returns the line."""
    made.harea("low", "high", "level", source=source, color=shade, alpha=0.22)
    return made.line("peak", "level", source=source, color=shade, line_width=width)


def draw_limits(made: Any, source: ColumnDataSource) -> Any:
    return made.line("limit", "level", source=source, color=INK, line_dash="dashed", line_width=1.5)


def draw_backbone(made: Any, source: ColumnDataSource) -> None:
    """From the columns of `shakeid.output.demands.backbone`."""
    made.line("drift", "force", source=source, color=INK, line_width=1.5)
    made.scatter("drift", "force", source=source, size="mark", color=INK, fill_color="white")


def draw_ductilities(made: Any, source: ColumnDataSource, shade: str, index: int, count: int) -> Any:
    """The bars of filter `index`, from `shakeid.output.demands.ductilities`, and a line where yielding begins."""
    made.vspan([1], line_color=INK, line_dash="dashed", line_width=1.5)
    level = dodge("level", BARS * ((count - 1) / 2 - index) / count)
    return made.hbar(y=level, right="ductility", height=BARS / count, source=source, color=shade, fill_alpha=0.6)


def has_strengths(rig: "Rig") -> bool:
    return any(element.strength is not None for element in rig.model.elements)


def name_levels(made: Any, storeys: int) -> None:
    """Each storey's number stands halfway up it."""
    made.yaxis.ticker = list(range(1, storeys + 1, -(-storeys // 10)))
    made.ygrid.visible = False


def add_demands(page: Page, rig: "Rig", result: Result, spools: Mapping[str, Spool], shades: Mapping[str, str]) -> None:
    found = {kind: outcome.demands for kind, outcome in result.filters.items() if outcome.demands}
    if not found:
        return
    page.section("What the specimen went through")
    grids = {kind: demand_rows(demands, strengths=has_strengths(rig)) for kind, demands in found.items()}
    rows = [[row[0], kind, *row[1:]] for kind, grid in grids.items() for row in grid.rows]
    page.table(["Demand", "Filter", "Estimate", "± sd", "Unit", "Time (s)", ""], rows, (2, 3, 5))
    for note in dict.fromkeys(note for demands in found.values() for note in demands.notes):
        page.note(note)
    page.note(
        "The profile has its 95 % band. Each loop is a storey's shear, from the measured accelerations where there are "
        f"any, against its drift, for {LOOP_PERIODS} periods around its peak. The energy is that of the whole record. "
        "An elastic storey's loop is often too thin to give one."
    )
    if any(drift.yield_force for demands in found.values() for drift in demands.drift):
        page.note(
            "The black line is the backbone fitted to a storey that yielded, out to its peak drift, and the circles "
            "are its yield point. Ductility is the peak drift over the drift at that point."
        )
    count = min(len(rig.model.heights), MAX_LOOPS)
    made = (_loop(rig, result, storey, spools, shades) for storey in range(count))
    loops = [loop for loop in made if loop.renderers]  # a storey that never moved has none
    directions = dict.fromkeys(element.direction for element in rig.model.elements)
    figures = [made for direction in directions for made in _profiles(rig, found, direction, shades)] + loops
    page.figures(figures, columns=2 if len(figures) in (2, 4) else 3)
    if len(rig.model.heights) > MAX_LOOPS:
        page.note(f"The first {MAX_LOOPS} storeys' loops are plotted.")


def _up_the_building(title: str, label: str, direction: str | None, storeys: int) -> Any:
    title = where(f"{title} up the building", None, direction)
    made = plot(title, label, "storey", height=320, y_range=(0.5, storeys + 0.5))
    made.x_range.start = 0
    name_levels(made, storeys)
    return made


def _profiles(rig: "Rig", found: Mapping[str, Demands], direction: str | None, shades: Mapping[str, str]) -> list[Any]:
    """Of peak drift; and of ductility, if any storey has yielded in this direction."""
    own = [index for index, element in enumerate(rig.model.elements) if element.direction == direction]
    heights, lines = [rig.model.heights[index] for index in own], {}
    label = "peak drift ratio (%)" if all(heights) else "peak drift (mm)"
    made = _up_the_building("Peak drift", label, direction, len(own))
    for index, (kind, demands) in enumerate(found.items()):
        source = ColumnDataSource(profile([(demands.drift[i].peak, demands.drift[i].sd) for i in own], heights))
        lines[kind] = draw_profile(made, source, shades[kind], line_width(index, len(found)))
    limits = profile_limits([(limit.quantity, limit.storey, limit.value) for limit in rig.model.limits], heights)
    if np.isfinite(limits["limit"]).any():
        lines["limit"] = draw_limits(made, ColumnDataSource(limits))
    add_legend(made, lines)

    columns = {kind: ductilities([demands.drift[i] for i in own]) for kind, demands in found.items()}
    if not any(each["level"] for each in columns.values()):
        return [made]
    beside, bars = _up_the_building("Ductility", "peak drift over yield drift", direction, len(own)), {}
    for index, (kind, each) in enumerate(columns.items()):
        bars[kind] = draw_ductilities(beside, ColumnDataSource(each), shades[kind], index, len(found))
    add_legend(beside, bars)
    return [made, beside]


def _loop(rig: "Rig", result: Result, storey: int, spools: Mapping[str, Spool], shades: Mapping[str, str]) -> Any:
    element, lines = rig.model.elements[storey], {}
    title = f"{where('Storey', element.storey, element.direction)}: shear against drift"
    made = plot(title, "drift (mm)", "shear (N)", height=320)
    for kind, spool in spools.items():
        outcome = result.filters[kind]
        if element.force is None or not outcome.demands or (drift := outcome.demands.drift[storey]).time is None:
            continue
        reach = LOOP_PERIODS / 2 / outcome.modes[0].frequency if outcome.modes else LOOP_PERIODS / 2
        points = _between(spool, drift.time - reach, drift.time + reach, [element.drift, element.force])
        label = f"{kind}: {energy_text(drift.energy, drift.energy_sd)}"
        lines[label] = made.line(1000 * points[:, 0], points[:, 1], color=shades[kind], line_join="bevel")
    # Backbones come from the readings, so one filter's will do for all.
    drifts = (outcome.demands.drift[storey] for outcome in result.filters.values() if outcome.demands)
    if lines and (yielded := next((drift for drift in drifts if drift.yield_force), None)):
        draw_backbone(made, ColumnDataSource(backbone(yielded)))
    add_legend(made, lines)
    return made


def _between(spool: Spool, start: float, end: float, columns: list[int]) -> Array:
    first, stop = spool.index_of(start), spool.index_of(end)
    step = (stop - first) // LOOP_POINTS + 1
    parts = [spool.split(piece).extras[::step, columns] for piece in spool.pieces(first, stop)]
    return np.vstack([np.empty((0, 2)), *parts])
