"""Starts a rig from an earlier result, as `--prior` does. docs/reference/commands.md gives the rules."""

import json
import math
import sys
from collections.abc import Callable
from pathlib import Path

import msgspec

from daq.errors import InputError
from shakeid.rig import Rig
from shakeid.rig.schema import Unknown

FORMAT = 1  # of the results that it reads
MAX_BYTES = 64_000_000
_LEAST_SHARE = 0.01  # of the value: temperature and amplitude move a specimen this much between tests
_SURPRISE = 4.0  # of the rig's own sd
_CURE = "Save one with 'shakeid identify RIG --json > result.json'."


# Only what a prior or a prediction needs, so that any result of this format will do.
class _Estimate(msgspec.Struct):
    mean: float | None
    sd: float | None
    informed: bool = True
    sd_is_lower_bound: bool = False
    at_least: float | None = None


class _Verdict(msgspec.Struct):
    grade: str


class _Filter(msgspec.Struct):
    parameters: dict[str, _Estimate]
    verdict: _Verdict | None = None


class _Event(msgspec.Struct):
    type: str
    filter: str | None = None


class _Result(msgspec.Struct):
    filters: dict[str, _Filter]
    events: list[_Event] = []


def _to_stderr(message: str) -> None:
    print(message, file=sys.stderr)


def with_prior(rig: Rig, result_json: Path, notify: Callable[[str], None] = _to_stderr) -> Rig:
    """A copy of `rig` whose parameters start from those of the same name in a result. `notify` is told what changed."""
    result = read_result(result_json)

    def raised(kind: str, *types: str) -> bool:
        return any(event.type in types and event.filter in (kind, None) for event in result.events)

    kind = min(result.filters, key=lambda kind: (raised(kind, "divergence", "degenerate"), raised(kind, "misfit")))
    earlier, own = result.filters[kind].parameters, rig.spec.parameters
    if not earlier.keys() & own.keys():
        names = f"It has {_listed(list(earlier))}; the rig has {_listed(list(own))}."
        raise InputError(f"{result_json}: none of its parameters is in {rig.source.path}. {names} Use the same names.")
    reasons = {name: _reason_to_leave(earlier.get(name), unknown) for name, unknown in own.items()}
    taken = [name for name, reason in reasons.items() if reason is None]
    flagged = raised(kind, "divergence", "degenerate", "misfit")
    unreliable = [name for name in taken if flagged or earlier[name].sd_is_lower_bound]

    priors, surprising = {}, []
    for name in taken:
        unknown, mean, sd = own[name], earlier[name].mean, earlier[name].sd
        assert mean is not None and sd is not None
        guess, widest = unknown.moments
        # A result holds no correlations. Whatever they are, n variances each taken n times cover them.
        sd = widest if name in unreliable else min(widest, max(sd * math.sqrt(len(taken)), _LEAST_SHARE * abs(mean)))
        positive = True if unknown.bounds[0] >= 0 else unknown.positive
        priors[name] = Unknown(guess=mean, sd=sd, drift=unknown.drift, positive=positive, truth=unknown.simulated)
        surprising += [name] * (abs(mean - guess) > _SURPRISE * widest)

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
    return rig.with_parameters(priors)


def _reason_to_leave(found: _Estimate | None, unknown: Unknown) -> str | None:
    if found is None:
        return "not in the result"
    if found.mean is None or found.sd is None or not (math.isfinite(found.mean) and 0 < found.sd < math.inf):
        return "without a usable estimate"
    if not found.informed:
        return "not informed by its data"
    low, high = unknown.bounds
    return None if low <= found.mean <= high else "outside the rig's range"


def read_result(path: Path) -> _Result:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: this is too large to be a result. {_CURE}")
        data = json.loads(path.read_bytes())  # it also reads the UTF-16 that PowerShell's > writes
    except OSError as error:
        raise InputError(f"{path}: cannot read this result: {error.strerror}. {_CURE}") from None
    except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"{path}: this is not JSON: {error}. {_CURE}") from None
    if isinstance(data, dict) and data.get("format", FORMAT) != FORMAT:
        raise InputError(f"{path}: this shakeid reads result format {FORMAT}, not {data['format']!r}. Upgrade it.")
    try:
        result = msgspec.convert(data, _Result)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: this is not a shakeid result: {error}. {_CURE}") from None
    if not result.filters:
        raise InputError(f"{path}: this result holds no filter's estimates. {_CURE}")
    return result


def _listed(names: list[str]) -> str:
    return ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "") or "none"
