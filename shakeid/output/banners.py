"""The banners that terminal and dashboard show for the rest of a run: limits passed, and storeys that yielded."""

from estimator.estimates import where
from shakeid.messages import Event

MAX_NAMED = 3
HEADINGS = {"limit": "LIMIT PASSED", "yield": "YIELDED"}  # by the event's type


def onset_of(event: Event) -> float:
    onset = event.details.get("onset")
    return onset if isinstance(onset, int | float) else event.time


def _what(event: Event) -> str:
    quantity, number = str(event.details.get("quantity")), event.details.get("storey")
    if event.type == "yield":
        what = f"storey {' or '.join(map(str, event.details.get('candidates', [number])))}"
    else:
        level = {"base_shear": "", "acceleration": f"floor {number} "}.get(quantity, f"storey {number} ")
        what = level + quantity.replace("_", " ")
    return where(what, None, event.details.get("direction"))


class Banners:
    def __init__(self) -> None:
        self._firsts: dict[str, dict[str, float]] = {kind: {} for kind in HEADINGS}

    def note(self, event: Event) -> None:
        if event.type in HEADINGS:
            self._firsts[event.type].setdefault(_what(event), onset_of(event))

    @property
    def lines(self) -> dict[str, str]:
        """By the event's type; empty until there has been one."""
        lines = {}
        for kind, firsts in self._firsts.items():
            named = [f"{what} at {time:.2f} s" for what, time in firsts.items()][:MAX_NAMED]
            more = [f"{len(firsts) - MAX_NAMED} more"] * (len(firsts) > MAX_NAMED)
            lines[kind] = f"⚠ {HEADINGS[kind]} · {'  ·  '.join(named + more)}" if named else ""
        return lines
