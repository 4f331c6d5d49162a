"""The banner that terminal and dashboard show once a limit has been passed."""

from collections.abc import Sequence

from shakeid.messages import Event

MAX_NAMED = 3


def _what(event: Event) -> str:
    quantity, number = str(event.details.get("quantity")), event.details.get("storey")
    where = {"base_shear": "", "acceleration": f"floor {number} "}.get(quantity, f"storey {number} ")
    direction = event.details.get("direction")
    return where + quantity.replace("_", " ") + f" in {direction}" * bool(direction)


def note_limit(passed: list[Event], event: Event) -> None:
    """Adds an event to `passed` if it is the first passing of a limit."""
    if event.type == "limit" and _what(event) not in map(_what, passed):
        passed.append(event)


def banner(passed: Sequence[Event]) -> str:
    named = [f"{_what(event)} at {event.time:.2f} s" for event in passed[:MAX_NAMED]]
    more = [f"{len(passed) - MAX_NAMED} more"] if len(passed) > MAX_NAMED else []
    return f"⚠ LIMIT PASSED · {'  ·  '.join(named + more)}" if named else ""
