"""A check, in the terminal."""

from rich.console import Console

from shakeid.analysis.check.results import PlanCheck, TrialCheck
from shakeid.output.tables import console, text_table, with_sd
from shakeid.rig import Rig


def print_check(check: PlanCheck | TrialCheck, rig: Rig) -> None:
    out = console()
    if isinstance(check, PlanCheck):
        _print_plan(out, check)
    else:
        out.print(f"{check.samples} samples at {check.rate:.6g} Hz\n")
    if check.virtual:
        rows = [
            [
                name,
                *(f"{100 * share:.0f} %" if share else "" for share in (v.live, v.smoothed)),
                "not " * (not v.revealed) + "revealed",
            ]
            for name, v in check.virtual.items()
        ]
        out.print(text_table(["virtual channel", "missed, live", "missed, with --smooth", ""], rows, (1, 2)))
    for finding in check.findings:
        out.print(finding.type, style="bold", end="")
        out.print(f"{f' (line {finding.line})' if finding.line else ''}: {finding.message}", soft_wrap=True)
    if cures := sorted({cure for finding in check.findings for cure in finding.cures}, key=lambda cure: cure.line):
        out.print(f"\nTo cure them, put this in {rig.source.path}:", soft_wrap=True)
        for cure in cures:
            out.print(f"line {cure.line}" if cure.line == cure.last_line else f"lines {cure.line} to {cure.last_line}")
            print(cure.text, flush=True)  # Rich would turn its tabs into spaces
    if not check.findings and getattr(check, "verified", True):
        out.print("No findings.", style="bold")
    if isinstance(check, TrialCheck):
        cured = "With the cures, the" if cures else "The"
        explained = f"{cured} model explains every working channel."
        out.print(f"\n{explained if check.verified else 'This record does not confirm the wiring.'}")
    for note in check.notes:
        out.print(f"Note: {note}", soft_wrap=True)


def _print_plan(out: Console, check: PlanCheck) -> None:
    if check.modes:
        headings, rows = ["guessed mode", "frequency, Hz", "damping, %", "samples a period" * bool(check.rate)], []
        for number, mode in enumerate(check.modes, 1):
            samples = f"{mode.samples_per_period:.1f}" if mode.samples_per_period else ""
            rows.append([str(number), f"{mode.frequency:.4g}", f"{100 * mode.damping:.2g}", samples])
        out.print(text_table(headings, rows, (1, 2, 3)))
    if check.parameters:
        rows = []
        for name, found in check.parameters.items():
            others = [other for group in check.confounded if name in group for other in group if other != name]
            partners = ", ".join(others) if len(others) < 4 else f"{len(others)} others"
            remark = "; ".join(["not revealed"] * (not found.informed) + [f"trades off with {partners}"] * bool(others))
            best = with_sd(found.value, found.sd)[1]
            rows.append([name, f"{found.value:.5g}", f"{found.prior_sd:.3g}", best, remark])
        out.print(text_table(["parameter", "value", "sd before", "best sd after", ""], rows, (1, 2, 3)))
    if check.filters:
        paces = check.filters.items()
        rows = [[kind, f"{100 * pace.load:.3g} %", "keeps up" if pace.keeps_up else "too slow"] for kind, pace in paces]
        out.print(text_table(["filter", f"share of a core at {check.rate:.6g} Hz", ""], rows, (1,)))
