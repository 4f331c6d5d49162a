"""Starts a rig from an earlier result, as `--prior` does. docs/reference/commands.md gives the rules."""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

from daq.errors import InputError
from shakeid.rig import Rig
from shakeid.rig.results import StoredEstimate, read_result
from shakeid.rig.schema import Unknown

LEAST_SHARE = 0.01  # of the value: temperature and amplitude move a specimen this much between tests
_SURPRISE = 4.0  # of the rig's own sd


def _to_stderr(message: str) -> None:
    print(message, file=sys.stderr)


def with_prior(rig: Rig, result_json: Path, notify: Callable[[str], None] = _to_stderr) -> Rig:
    """A copy of `rig` whose parameters start from those of the same name in a result. `notify` is told what changed."""
    result = read_result(result_json)
    found = result.filters[kind := result.soundest]
    earlier, own = found.parameters, rig.spec.parameters
    if not earlier.keys() & own.keys():
        names = f"It has {_listed(list(earlier))}; the rig has {_listed(list(own))}."
        raise InputError(f"{result_json}: none of its parameters is in {rig.source.path}. {names} Use the same names.")
    reasons = {name: _reason_to_leave(earlier.get(name), unknown) for name, unknown in own.items()}
    taken = [name for name, reason in reasons.items() if reason is None]
    # A result with a covariance has its misfit in its sd.
    flagged = result.raised(kind, "divergence", "degenerate", *["misfit"] * (not found.covariance))
    unreliable = [name for name in taken if flagged or earlier[name].sd_is_lower_bound]

    means = np.array([earlier[name].mean for name in taken], float)
    covariance, least = found.covariance_of(taken), np.diag((LEAST_SHARE * means) ** 2)
    if found.covariance and not rig.spec.tests:
        covariance += least
    else:  # whatever correlations are left out, n variances each taken n times cover them
        covariance = np.maximum(np.diag(len(taken) * covariance.diagonal()), least)
    priors, surprising, sds = {}, [], np.sqrt(covariance.diagonal())
    for name, mean, sd in zip(taken, means.tolist(), sds.tolist(), strict=True):
        unknown, (guess, widest) = own[name], own[name].moments
        sd = widest if name in unreliable else min(widest, sd)
        positive = True if unknown.bounds[0] >= 0 else unknown.positive
        priors[name] = Unknown(guess=mean, sd=sd, drift=unknown.drift, positive=positive, truth=unknown.simulated)
        surprising += [name] * (abs(mean - guess) > _SURPRISE * widest)
    linked = [j for j, name in enumerate(taken) if name not in unreliable]
    correlation, places = np.eye(len(own)), [list(own).index(taken[j]) for j in linked]
    correlation[np.ix_(places, places)] = (covariance / np.outer(sds, sds))[np.ix_(linked, linked)]

    notes = {
        f"taken from its '{kind}' filter": taken,
        "its sd is not to be trusted, so the rig's own sd is kept for": unreliable,
        "far from the rig's guess, so check that the names mean the same": surprising,
        **{
            f"{reason}, so left as the rig has them": [name for name in own if reasons[name] == reason]
            for reason in reasons.values()
            if reason
        },
        "not in the rig": [name for name in earlier if name not in own],
    }
    for note, listed in notes.items():
        if listed:
            notify(f"Prior {result_json}: {note}: {_listed(listed)}.")
    return rig.with_parameters(priors, correlation if found.covariance else None)


def _reason_to_leave(found: StoredEstimate | None, unknown: Unknown) -> str | None:
    if found is None:
        return "not in the result"
    if found.mean is None or not found.is_finite:
        return "without a usable estimate"
    if not found.informed:
        return "not informed by its data"
    low, high = unknown.bounds
    return None if low <= found.mean <= high else "outside the rig's range"


def _listed(names: list[str]) -> str:
    return ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "") or "none"
