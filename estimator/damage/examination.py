"""Once a test has passed its threshold: the change that would explain the errors, and whether something else does."""

from typing import NamedTuple

from estimator.damage import sensor_screen
from estimator.damage.baseline import Baseline, shifted
from estimator.damage.baseline_fit import BLOCKS_PER_PERIOD, RECENT
from estimator.damage.observer import Observer
from estimator.damage.sizing import Step, fit_step
from estimator.damage.stretches import Fit, Stretches
from estimator.estimates import Array

LEFT_OVER = 0.3  # of what a change explains; if it leaves more errors than this, something else has happened


class Candidate(NamedTuple):
    fit: Fit
    onset: float  # blocks ago
    judged: int  # the last rows, which it is judged on
    fault_onsets: set[float]  # rows ago, at which a sensor's fault might have begun instead
    step: Step | None  # an observer's


def candidate(
    baseline: Baseline, stretches: Stretches, rows: Array, parameter: int, accepted: Array, usual: Array
) -> Candidate:
    """`parameter` is the one whose test passed, and `usual` is the change that this amplitude shows anyway."""
    onset, block = max(stretches.onset(parameter), 1), baseline.block
    fit, judged = stretches.sharpest(int(onset), parameter), round(min(onset, RECENT / 2) * block)
    # Rows from before an accepted change do not fit it, and would pass for the start of another.
    reach = min(
        judged + BLOCKS_PER_PERIOD * block, stretches.blocks * block if accepted.any() else len(rows), len(rows) - 1
    )
    grown = sensor_screen.first_large_error(baseline, rows, reach, accepted)
    fault_onsets = {onset * block, grown - 1, grown}
    if not isinstance(baseline.generator, Observer):  # forces are in proportion to stiffness, however it changes
        return Candidate(fit, onset, judged, fault_onsets, None)
    step = fit_step(baseline, rows, {judged, grown}, reach, accepted, fit.change)
    fit = stretches.fit_of(shifted(step.gram, usual), step.onset / block, fit)
    return Candidate(fit, step.onset / block if onset <= RECENT / 2 else onset, step.onset, fault_onsets, step)


def has_other_cause(baseline: Baseline, found: Candidate, rows: Array, accepted: Array) -> bool:
    """Whether the change leaves too much unexplained, or a sensor's fault leaves less."""
    if found.fit.variance > 2 + LEFT_OVER * found.fit.explained:
        return True
    if step := found.step:
        return sensor_screen.explains_better(baseline, step.rows, found.fault_onsets, found.judged, accepted, step.left)
    judged = min(found.fit.blocks * baseline.block, found.judged)
    return sensor_screen.explains_better(baseline, rows, found.fault_onsets, judged, accepted, None)
