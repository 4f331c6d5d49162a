"""What `predict` gives, and its tables. docs/reference/results.md describes the JSON."""

from typing import TYPE_CHECKING, Any

import msgspec

from estimator.estimates import Demands, where
from shakeid.output.display import html_of
from shakeid.output.provenance import Provenance
from shakeid.output.results import FORMAT
from shakeid.output.tables import Grid, console, demand_rows, text_table, with_sd

if TYPE_CHECKING:
    from estimator.simulation.prediction import Chance

SUREST = 0.01  # a few dozen draws and a lognormal error cannot tell a smaller chance


class Level(msgspec.Struct, kw_only=True):
    """The demands at one scale."""

    scale: float
    input: dict[str, float]  # each one's peak, in SI
    demands: Demands
    limits: list[Any]  # of `Chance`

    @property
    def worst(self) -> Any:
        """The storey that moves most."""
        return max(self.demands.drift, key=lambda drift: drift.from_rest)  # type: ignore[attr-defined]

    @property
    def likeliest(self) -> "Chance | None":
        return max(self.limits, key=lambda limit: limit.chance, default=None)


class Prediction(Level, kw_only=True):
    """The strongest level, and the `curve` of them all."""

    format: int = FORMAT
    curve: list[Level]
    provenance: Provenance | None = None

    def _repr_html_(self) -> str:
        return html_of(self)


def percent(chance: float) -> str:
    if not SUREST <= chance <= 1 - SUREST:
        return f"under {100 * SUREST:g} %" if chance < SUREST else f"over {100 - 100 * SUREST:g} %"
    return f"{100 * chance:.0f} %"


def subject_of(limit: "Chance") -> str:
    name = limit.quantity.replace("_", " ")
    if limit.quantity == "base_shear":
        return where(name, None, limit.direction)
    return where(f"{name}, {'floor' if limit.quantity == 'acceleration' else 'storey'}", limit.storey, limit.direction)


def millimetres(value: float, sd: float, *, at_least: bool = False) -> str:
    return f" ± {'≥' * at_least}".join(with_sd(1000 * value, 1000 * sd))


def curve_rows(prediction: Prediction) -> Grid:
    """Each storey's peak drift, with a column for each scale."""
    rows = [
        [where("storey", drifts[0].storey, drifts[0].direction)]
        + [millimetres(drift.peak, drift.sd, at_least=drift.sd_is_lower_bound) for drift in drifts]
        for drifts in zip(*(level.demands.drift for level in prediction.curve), strict=True)
    ]
    return _by_scale("Peak drift (mm)", prediction, rows)


def chance_rows(prediction: Prediction) -> Grid:
    rows = [
        [f"{subject_of(limits[0])}: {limits[0].limit:g}", *(percent(limit.chance) for limit in limits)]
        for limits in zip(*(level.limits for level in prediction.curve), strict=True)
    ]
    return _by_scale("Chance of passing", prediction, rows)


def _by_scale(heading: str, prediction: Prediction, rows: list[list[str]]) -> Grid:
    scales = [f"× {level.scale:g}" for level in prediction.curve]
    return Grid([heading, *scales], rows, range(1, len(scales) + 1))


def tables_of(prediction: Prediction) -> list[Grid]:
    first = curve_rows(prediction) if len(prediction.curve) > 1 else demand_rows(prediction.demands)
    return [grid for grid in (first, chance_rows(prediction)) if grid.rows]


def notes_of(prediction: Prediction) -> list[str]:
    """Those of the strongest level, which goes furthest beyond what has been seen."""
    lead = [f"At a scale of {prediction.scale:g}:"] * (len(prediction.curve) > 1)
    return lead + prediction.demands.notes


def print_prediction(prediction: Prediction) -> None:
    console().print(*(text_table(*grid) for grid in tables_of(prediction)), *notes_of(prediction), sep="\n")
