"""The report of `predict`."""

from typing import Any

import numpy as np

from estimator.estimates import Z95, where
from shakeid.output.prediction import Prediction, notes_of, tables_of
from shakeid.output.report.page import Page, signature
from shakeid.output.report.style import INK, colour, plot
from shakeid.rig import Rig


def build_report(rig: Rig, prediction: Prediction) -> Page:
    files = ", ".join(file.path for file in prediction.provenance.files) if prediction.provenance else ""
    page = Page(f"{rig.name}: prediction", f"From {files}. {signature()}")
    page.warning(" ".join(notes_of(prediction)) or "This motion stays within what has been seen.")
    for grid in tables_of(prediction):
        page.table(*grid)
    page.section("Drift against intensity")
    figures = [_figure(prediction, n) for n in range(len(prediction.demands.drift))]
    for figure in figures[1:]:
        figure.y_range = figures[0].y_range
    page.figures(figures, columns=2)
    page.note("± is one sd, and bars are 95 % intervals. Open points go beyond what has been seen. Dashes are limits.")
    page.section("Rig")
    page.code(rig.source.text)
    return page


def _figure(prediction: Prediction, n: int) -> Any:
    drifts: list[Any] = [level.demands.drift[n] for level in prediction.curve]
    storey, shade = (drifts[0].storey, drifts[0].direction), colour(0)
    made = plot(where("Storey", *storey), "scale of the motion", "peak drift (mm)", height=260)
    scale = np.abs([level.scale for level in prediction.curve])
    peak, sd = 1000 * np.array([(drift.peak, drift.sd) for drift in drifts]).T
    made.x_range.start = made.y_range.start = 0
    made.segment(scale, (peak - Z95 * sd).clip(0), scale, peak + Z95 * sd, color=shade, line_width=2)
    made.line(scale, peak, color=shade, line_width=2)
    made.scatter(
        scale, peak, size=9, line_color=shade, line_width=2, fill_color=["white" if d.beyond else shade for d in drifts]
    )
    heights = {"drift": 1.0, "drift_ratio": drifts[0].ratio and drifts[0].peak / drifts[0].ratio}
    own = [limit for limit in prediction.limits if (limit.storey, limit.direction) == storey]
    levels = [1000 * limit.limit * heights[limit.quantity] for limit in own if heights.get(limit.quantity)]
    made.hspan(levels, line_color=INK, line_dash="dashed", line_width=1.5)
    return made
