"""Each storey's stiffness against the start of the run, and the alarms about it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from estimator.estimates import Z95
from shakeid.messages import Event, Meta, Parameter

SURE = 0.03  # an estimate can serve as the start once its sd is below this share of it…
STEADY = 0.01  # …and it has kept within this share…
HOLD = 2.0  # …for this many seconds
PROPERTIES = {"spring": "stiffness", "damper": "damping", "mass": "mass", "bouc_wen": "hysteresis"}


class Level(NamedTuple):
    time: float
    value: float
    sd: float = 0.0


class Starts:
    """Each parameter's first settled estimate. The guess will not do: a healthy frame may be far from it."""

    def __init__(self) -> None:
        self.levels: dict[str, Level] = {}
        self._candidates: dict[str, Level] = {}

    def follow(self, time: float, parameters: Mapping[str, Parameter]) -> None:
        for name, found in parameters.items():
            if name in self.levels:
                continue
            if not found.mean or found.sd is None or found.sd > SURE * abs(found.mean):
                self._candidates.pop(name, None)
            elif (held := self._candidates.get(name)) is None or abs(found.mean / held.value - 1) > STEADY:
                if found.informed:
                    self._candidates[name] = Level(time, found.mean)
            elif time - held.time >= HOLD:
                self.levels[name] = Level(time, found.mean, found.sd)

    def changed(self, event: Event) -> None:
        """A viewer that joined after a change learns the start from the event."""
        name, before = str(event.details.get("parameter")), event.details.get("before")
        if isinstance(before, int | float) and (name not in self.levels or self.levels[name].time > onset_of(event)):
            self.levels[name] = Level(onset_of(event), before)


def onset_of(event: Event) -> float:
    onset = event.details.get("onset")
    return onset if isinstance(onset, int | float) else event.time


def _terms(storey: Mapping[str, Any]) -> tuple[float | str, ...]:
    element = storey.get("bouc_wen") or {}
    return storey.get("spring") or 0.0, element.get("stiffness", 0.0), element.get("A", 1.0)


def _stiffness(storey: Mapping[str, Any], values: Mapping[str, float | None]) -> float | None:
    """The stiffness in small motion; None if it needs a parameter that has no value."""
    spring, hysteretic, a = (values.get(term) if isinstance(term, str) else term for term in _terms(storey))
    return None if spring is None or hysteretic is None or a is None else spring + hysteretic * a


def _stiffness_sd(storey: Mapping[str, Any], parameters: Mapping[str, Parameter]) -> float:
    """The stream has no correlations, so each parameter's effect is added in full."""
    own = {name: found for name, found in parameters.items() if _uses(storey, name) and found.mean is not None}
    means = {name: found.mean for name, found in own.items()}
    moved = (_stiffness(storey, means | {name: (p.mean or 0.0) + (p.sd or 0.0)}) for name, p in own.items())
    return sum(abs((value or 0.0) - (_stiffness(storey, means) or 0.0)) for value in moved)


def _uses(storey: Mapping[str, Any], parameter: object) -> str | None:
    """The key of the storey that holds this parameter."""
    held = {key: list(value.values()) if isinstance(value, dict) else [value] for key, value in storey.items()}
    return next((key for key, values in held.items() if isinstance(parameter, str) and parameter in values), None)


def signed_percent(share: float, decimals: int = 1) -> str:
    return f"{100 * share:+z.{decimals}f} %".replace("-", "−")


def storeys(meta: Meta, parameters: Mapping[str, Parameter], starts: Starts, changes: Sequence[Event]) -> list[dict]:
    """From the bottom up: each storey's change as a `label` and its `doubt`, and whether an `alarm` names it.

    `change`, which gives the colour, is the share that lies beyond the doubt.
    """
    now = {name: found.mean for name, found in parameters.items()}
    then = {name: level.value for name, level in starts.levels.items()}
    first = {name: Parameter(level.value, level.sd) for name, level in starts.levels.items()}
    drawn = []
    for storey in meta.storeys:
        current, start = _stiffness(storey, now), _stiffness(storey, then)
        words: dict[str, Any] = {"change": None, "label": "learning", "doubt": ""}
        if _stiffness(storey, {}) is not None:
            words["label"] = "given"
        elif current is not None and start:
            sd = math.hypot(_stiffness_sd(storey, parameters), _stiffness_sd(storey, first))
            share, doubt = current / start - 1, Z95 * sd / abs(start)
            beyond = math.copysign(max(abs(share) - doubt, 0.0), share)
            since = max(starts.levels[term].time for term in _terms(storey) if isinstance(term, str))
            words = {"change": beyond, "label": signed_percent(share)}
            words["doubt"] = f"± {max(100 * doubt, 0.1):.1f} since {since:.0f} s"
        drawn.append(words | {"alarm": any(_uses(storey, event.details.get("parameter")) for event in changes)})
    return drawn


def alarm(meta: Meta, event: Event) -> str:
    """A `change` event in one line, with its storey first."""
    name, size = event.details.get("parameter"), event.details.get("size")
    uses = {number: key for number, storey in enumerate(meta.storeys, 1) if (key := _uses(storey, name))}
    what = str(name or "a parameter")
    if uses:
        key = next(iter(uses.values()))
        where = f"Storey{'s' if len(uses) > 1 else ''} {', '.join(map(str, uses))}"
        what = f"{where}: {PROPERTIES.get(key, key)} {name}"
    # The size is the first look at the change; the drawing has the estimate that follows.
    how = f"about {signed_percent(size, 0 if abs(size) >= 0.05 else 1)}" if isinstance(size, int | float) else "changed"
    return f"{what} {how} at {onset_of(event):.2f} s"


def alarms(meta: Meta, changes: Sequence[Event]) -> list[str]:
    """The newest first. Several filters that report the same change give one line."""
    distinct: list[Event] = []
    for event in changes:
        if not any(_same_change(event, earlier) for earlier in distinct):
            distinct.append(event)
    return [alarm(meta, event) for event in reversed(distinct)]


def _same_change(a: Event, b: Event) -> bool:
    same_parameter = a.details.get("parameter") == b.details.get("parameter")
    return same_parameter and a.filter != b.filter and abs(onset_of(a) - onset_of(b)) < 1
