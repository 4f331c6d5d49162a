"""Whether the sensors can reveal each virtual channel: it is simulated, estimated, and compared with its truth."""

from dataclasses import replace

import numpy as np

from estimator.estimates import TINY, Array
from shakeid.analysis.check.results import Check, Finding, Revealed
from shakeid.analysis.identify import identify_record
from shakeid.output.series import KeptEstimates
from shakeid.rig import Rig
from shakeid.rig.simulator.record import SimulatedRecord, simulated_record

MOST_SAMPLES = 60_000
REVEALED = 0.5  # of its rms; an estimate that misses no more holds three quarters of its variance


def judge_virtual(rig: Rig, check: Check) -> None:
    if not rig.spec.virtual:
        return
    rig = rig.as_planned().unconditioned()
    record = simulated_record(rig, finite=True)
    record = replace(record, samples=min(record.samples, MOST_SAMPLES))
    truth = record.whole().truth[:, -len(rig.spec.virtual) :]
    live = _missed(rig, record, truth, smooth=False)
    smoothed = _missed(rig, record, truth, smooth=True) if (live > REVEALED).any() else [None] * len(live)
    for name, first, best in zip(rig.spec.virtual, live.tolist(), smoothed, strict=True):
        found = check.virtual[name] = Revealed(first, best and float(best), min(first, best or first) < REVEALED)
        if not found.revealed:
            message = f"These sensors cannot reveal '{name}'. Add a sensor nearer to it, or of another kind."
            check.findings.append(Finding("unrevealed", [name], message, rig.source.line_of(("channels", name))))
    check.notes.append("Virtual channels were tried on a simulated test. A real specimen's errors will be larger.")


def _missed(rig: Rig, record: SimulatedRecord, truth: Array, *, smooth: bool) -> Array:
    """Per virtual channel, the share of its rms."""
    kept = KeptEstimates(rig.model)
    identify_record(rig, record, ["ekf"], smooth=smooth, outputs=kept)
    errors = np.column_stack([kept["ekf"][name] for name in rig.spec.virtual]) - truth[: len(kept["ekf"]["time"])]
    return np.sqrt((errors**2).mean(axis=0) / ((truth**2).mean(axis=0) + TINY))
