"""Identifies a rig's parameters from its tests."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from estimator.errors import ModelError
from estimator.estimates import Covariance
from estimator.updating.neumann import PASSES, Fit, update
from shakeid.analysis.load_tests.model import build_specimen, tolerance_of
from shakeid.analysis.load_tests.plan import Plan
from shakeid.analysis.load_tests.readings import read_test
from shakeid.analysis.load_tests.verdict import grade, modes_of
from shakeid.output.export.paths import PAGE_SUFFIXES, claim
from shakeid.output.provenance import provenance_of
from shakeid.output.results import FilterResult, Result, event_body
from shakeid.rig import UPDATING_FILTER, Rig


def identify_tests(
    rig: Rig,
    *,
    passes: int | None = None,
    prior: Path | None = None,
    report: Path | None = None,
    show: Callable[[Result], None] | None = None,
) -> Result:
    """Run the `neumann` filter, for at most `passes` global iterations, and write an HTML report if asked.

    `show` gets the result first, so that a report that fails does not cost it. `prior` is the result that the rig
    already starts from, if any.
    """
    inputs = [rig.source.path, *(rig.resolve(test.file) for test in rig.spec.tests)]
    page = claim(report, PAGE_SUFFIXES, inputs) if report else None
    with rig.explaining():
        layout, unknowns = build_specimen(rig)
        if not unknowns:
            raise ModelError("there is nothing to identify. Name a value of the model here.", ("parameters",))
        plans = [Plan(rig.spec, layout, index) for index in range(len(rig.spec.tests))]
        _check_distinct(rig, plans)
        measurements, sweeps = zip(*(read_test(plan, rig.resolve(plan.test.file)) for plan in plans), strict=True)
        fit = update(layout.structure, unknowns, measurements, PASSES if passes is None else passes)
    fit = replace(fit, tolerance=tolerance_of(rig, unknowns, measurements))
    result = Result(
        rate=None,
        samples=sum(map(len, sweeps)),
        lost=0,
        filters={UPDATING_FILTER: _filter_result(fit)},
        events=[event_body(event, UPDATING_FILTER) for event in fit.events],
        provenance=provenance_of("identify", rig, [], {"filter": [UPDATING_FILTER], "passes": passes, "prior": prior}),
    )
    if show:
        show(result)
    if page:
        from shakeid.analysis.load_tests.report import write_report

        write_report(page, rig, fit, plans, sweeps)
    return result


def _check_distinct(rig: Rig, plans: list[Plan]) -> None:
    """The same readings listed twice would halve the variances for nothing."""
    seen: dict[object, int] = {}
    for number, plan in enumerate(plans, 1):
        test = plan.test
        for name in plan.channels:
            key = rig.resolve(test.file).resolve(), name, (test.channels or {}).get(name), getattr(test, "band", None)
            if seen.setdefault(key, number) != number:
                message = f"test {seen[key]} already reads '{name}' from this file. Give each test its own data."
                raise ModelError(message, (*plan.place, "file"))


def _filter_result(fit: Fit) -> FilterResult:
    names, shared = list(fit.parameters), fit.tolerance * fit.last.theta * [bool(p.scales) for p in fit.unknowns]
    return FilterResult(
        parameters=fit.parameters,
        covariance=Covariance.of(fit.parameters, fit.last.covariance, shared),
        modes=modes_of(fit),
        nis=fit.nis,
        verdict=grade(fit),
        diagnostics={"passes": len(fit.history)},
        passes=[{"parameters": dict(zip(names, theta.tolist(), strict=True))} for theta in fit.history],
    )
