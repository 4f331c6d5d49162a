"""Results as tables in the terminal."""

import math
from collections.abc import Mapping

from rich import box
from rich.console import Console
from rich.table import Table

from estimator.estimates import Estimate, Mode
from shakeid.results import Result

MAX_EVENTS = 30


def console(*, stderr: bool = False) -> Console:
    """A console that shows users' names as they are, never as markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def with_sd(mean: float, sd: float) -> tuple[str, str]:
    """A value and its sd, both rounded to the sd's second digit."""
    if not (math.isfinite(mean) and 0 < sd < math.inf):
        return f"{mean:.6g}", f"{sd:.2g}"
    decimals = 1 - math.floor(math.log10(sd))
    if -3 <= decimals <= 6:
        return f"{round(mean, decimals):.{max(decimals, 0)}f}", f"{round(sd, decimals):.{max(decimals, 0)}f}"
    digits = min(max(math.floor(math.log10(max(abs(mean), sd))) + decimals, 1), 9)
    return f"{mean:.{digits}e}", f"{sd:.1e}"


def caveat(estimate: Estimate) -> str:
    if not estimate.informed:
        return "not informed by the data"
    return "sd is a lower bound" if estimate.sd_is_lower_bound else ""


def parameter_table(parameters: Mapping[str, Estimate], units: Mapping[str, str | None]) -> Table:
    table = Table("parameter", box=box.SIMPLE_HEAD)
    for heading, justify in (("estimate", "right"), ("± sd", "right"), ("unit", "left"), ("", "left")):
        table.add_column(heading, justify=justify)  # type: ignore[arg-type]
    for name, found in parameters.items():
        table.add_row(name, *with_sd(found.mean, found.sd), units.get(name) or "", caveat(found))
    return table


def mode_table(modes: list[Mode]) -> Table:
    table = Table("mode", box=box.SIMPLE_HEAD)
    for heading in ("frequency, Hz", "± sd", "damping, %", "± sd"):
        table.add_column(heading, justify="right")
    for number, mode in enumerate(modes, 1):
        damping = with_sd(100 * mode.damping, 100 * mode.damping_sd)
        table.add_row(str(number), *with_sd(mode.frequency, mode.frequency_sd), *damping)
    return table


def print_result(result: Result, units: Mapping[str, str | None]) -> None:
    """`units` gives the parameters' units, where known."""
    out = console()
    rate = f" at {result.rate:.6g} Hz" if result.rate else ""
    out.print(f"{result.samples} samples{rate}, {result.lost} lost")
    for kind, found in result.filters.items():
        figures = ({} if found.nis is None else {"NIS": found.nis}) | found.diagnostics
        out.print(f"\n{kind}", style="bold", end="  ")
        out.print(", ".join(f"{name} {value:.4g}" for name, value in figures.items()))
        if found.parameters:
            out.print(parameter_table(found.parameters, units))
        if found.modes:
            out.print(mode_table(found.modes))
    for event in result.events[:MAX_EVENTS]:
        source = f" ({event['filter']})" if event.get("filter") else ""
        out.print(f"{event.get('time') or 0:8.2f} s  {event['type']}{source}: {event['message']}")
    if len(result.events) > MAX_EVENTS:
        out.print(f"… and {len(result.events) - MAX_EVENTS} more events; --json lists them all.")
