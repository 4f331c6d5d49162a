"""Each storey's stiffness against its baseline, and the alarms about it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from estimator.estimates import Z95
from shakeid.messages import Event, Meta, Parameter
from shakeid.output.banners import onset_of
from shakeid.output.tables import signed_percent

PROPERTIES = {"spring": "stiffness", "damper": "damping", "mass": "mass", "bouc_wen": "hysteresis"}


def _terms(storey: Mapping[str, Any]) -> tuple[float | str, ...]:
    element = storey.get("bouc_wen") or {}
    return storey.get("spring") or 0.0, element.get("stiffness", 0.0), element.get("A", 1.0)


def _stiffness(storey: Mapping[str, Any], values: Mapping[str, float | None]) -> float | None:
    """The stiffness in small motion; None if it needs a parameter that has no value."""
    spring, hysteretic, a = (values.get(term) if isinstance(term, str) else term for term in _terms(storey))
    return None if spring is None or hysteretic is None or a is None else spring + hysteretic * a


def _change(storey: Mapping[str, Any], parameters: Mapping[str, Parameter]) -> tuple[float, float] | None:
    """The share by which the stiffness has changed, and its sd, in which each parameter's counts in full."""
    own = {name: p for name, p in parameters.items() if _uses(storey, name) and p.mean and p.change is not None}
    now = {name: p.mean or 0.0 for name, p in own.items()}
    then = {name: now[name] / max(1 + (p.change or 0.0), 1e-3) for name, p in own.items()}
    current, start = _stiffness(storey, now), _stiffness(storey, then)
    if current is None or not start:
        return None
    moved = (_stiffness(storey, now | {name: now[name] + then[name] * (p.change_sd or 0)}) for name, p in own.items())
    return current / start - 1, sum(abs((value or 0.0) - current) for value in moved) / abs(start)


def _uses(storey: Mapping[str, Any], parameter: object) -> str | None:
    """The key of the storey that holds this parameter."""
    held = {key: list(value.values()) if isinstance(value, dict) else [value] for key, value in storey.items()}
    return next((key for key, values in held.items() if isinstance(parameter, str) and parameter in values), None)


def storeys(meta: Meta, parameters: Mapping[str, Parameter], changes: Sequence[Event]) -> list[dict]:
    """From the bottom up: each storey's change as a `label` and its 95 % `margin`, and whether an `alarm` names it.

    `change`, which gives the colour, is the share that lies beyond that margin.
    """
    drawn = []
    for storey in meta.storeys:
        words: dict[str, Any] = {"change": None, "label": "learning", "margin": ""}
        if _stiffness(storey, {}) is not None:
            words["label"] = "given"
        elif found := _change(storey, parameters):
            share, margin = found[0], Z95 * found[1]
            beyond = math.copysign(max(abs(share) - margin, 0.0), share)
            words = {"change": beyond, "label": signed_percent(share), "margin": f"± {max(100 * margin, 0.1):.1f}"}
        drawn.append(words | {"alarm": any(_uses(storey, event.details.get("parameter")) for event in changes)})
    return drawn


def alarm(meta: Meta, event: Event, parameters: Mapping[str, Parameter]) -> str:
    """A `change` event in one line, with its storey first and its size as it is now known."""
    name = str(event.details.get("parameter") or "a parameter")
    since = f"since {onset_of(event):.2f} s"
    if event.details.get("located") is False:
        return f"One of {', '.join(map(str, event.details.get('candidates', [name])))} changed {since}"
    what, size = name, parameters[name].change if name in parameters else None
    if uses := {number: key for number, storey in enumerate(meta.storeys, 1) if (key := _uses(storey, name))}:
        key = next(iter(uses.values()))
        where = f"Storey{'s' if len(uses) > 1 else ''} {', '.join(map(str, uses))}"
        what = f"{where}: {PROPERTIES.get(key, key)} {name}"
    size = event.details.get("size") if size is None else size
    how = signed_percent(size, 0 if abs(size) >= 0.05 else 1) if isinstance(size, int | float) else "changed"
    return f"{what} {how} {since}"


def alarms(meta: Meta, changes: Sequence[Event], parameters: Mapping[str, Parameter]) -> list[str]:
    """One line for each parameter that has changed, from its first event. The newest come first."""
    first: dict[object, Event] = {}
    for event in changes:
        first.setdefault(event.details.get("parameter"), event)
    return [alarm(meta, event, parameters) for event in reversed(first.values())]
