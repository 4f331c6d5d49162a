"""A study as tables, for the terminal and for the report."""

from collections.abc import Iterator

from shakeid.analysis.study.results import Case, Run, Score, Study
from shakeid.analysis.study.sweeps import describe
from shakeid.output.tables import Grid, console, figures_of, text_table

MAX_FAILURES = 10  # distinct ones, per case


def headline(study: Study) -> str:
    skipped = study.planned - study.completed - study.failed
    return f"{study.completed} runs done, {study.failed} failed" + (f", {skipped} not run" if skipped else "")


def label(case: Case) -> str:
    return f"{case.filter} with {describe(case.settings)}" if case.settings else case.filter


def remarks(case: Case) -> str:
    parts = [f"{case.completed} of {len(case.runs)} runs done"]
    if case.seconds is not None:
        parts.append(f"median {case.seconds:.3g} s a run")
    return "; ".join(parts + [f"'{kind}' in {count}" for kind, count in case.events.items()])


def grids(case: Case) -> Iterator[Grid]:
    """The case's parameters, its states and its measured records, without the columns that nothing fills."""
    for title, scores in (("parameter", case.parameters), ("state", case.states)):
        rows = [{title: name, **_cells(score)} for name, score in scores.items()]
        if headings := [heading for heading in (rows[0] if rows else ()) if any(row[heading] for row in rows)]:
            yield Grid(headings, [[row[heading] for heading in headings] for row in rows], range(1, len(headings)))
    measured = [run for run in case.runs if run.record and run.error is None]
    if len({run.record for run in measured}) > 1:
        headings = ["record", *case.parameters, "modes, Hz"]
        yield Grid(headings, [_record_row(run) for run in measured], range(1, len(headings)))


def _cells(score: Score) -> dict[str, str]:
    figures = {
        "truth": (score.truth, ".6g"),
        "mean": (score.mean if score.truth is None else None, ".6g"),
        "bias": (score.bias, "+.2g"),
        "RMSE": (score.rmse, ".3g"),
        "spread": (score.spread, ".2g"),
        "stated sd": (score.stated_sd, ".2g"),
        "covered": (score.coverage, ".0%"),
        "cum. var.": (score.cumulative_variance, ".3g"),
    }
    cells = {heading: "" if value is None else format(value, form) for heading, (value, form) in figures.items()}
    return {"unit": score.unit or "", **cells}


def _record_row(run: Run) -> list[str]:
    estimates = [" ± ".join(filter(None, figures_of(found))) for found in run.parameters.values()]
    return [str(run.record), *estimates, ", ".join(f"{mode.frequency:.4g}" for mode in run.modes)]


def failures(case: Case) -> list[str]:
    """One line for each different reason."""
    reasons: dict[str, list[Run]] = {}
    for run in case.runs:
        if run.error is not None:
            reasons.setdefault(run.error, []).append(run)
    lines = [
        f"Failed: {runs[0].record or f'seed {runs[0].seed}'}{f' and {len(runs) - 1} more' * (len(runs) > 1)}: {reason}"
        for reason, runs in reasons.items()
    ]
    more = len(lines) - MAX_FAILURES
    return lines[:MAX_FAILURES] + [f"… and {more} more reasons; --json lists them all."] * (more > 0)


def print_study(study: Study) -> None:
    out = console()
    out.print(f"{study.rig}: {headline(study)}")
    for case in study.cases:
        out.print(f"\n{label(case)}", style="bold")
        out.print(remarks(case))
        for grid in grids(case):
            table = text_table(*grid, padding=(0, 0, 0, 1), show_edge=False)
            out.print()
            # A number cut short would mislead, so a wide table runs past the terminal's edge instead.
            out.width = max(out.width, out.measure(table, options=out.options.update_width(10_000)).maximum)
            out.print(table)
        for line in failures(case):
            out.print(line, soft_wrap=True)
