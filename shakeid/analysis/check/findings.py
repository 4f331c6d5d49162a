"""Puts faults into words, and works out the channel keys that cure them."""

import math
from typing import Any

from estimator.checks.screens import Silence
from estimator.checks.wiring import GRAVITY, Wiring, unit_ratio
from estimator.signals.readings import Clipping
from shakeid.analysis.check.cures import cures_for
from shakeid.analysis.check.results import Finding
from shakeid.rig import Rig
from shakeid.rig.conditioning import raw_limits

# In a swap these go with the sensor's job. The source, range, sign and delay stay with the column.
JOB_KEYS = ("input", "measures", "floor", "at", "direction", "unit", "noise", "hold", "iepe", "coupling")
INSET = 0.01  # of the span: a sensor bends before it clips, so the cure's range ends this far inside


class Findings:
    """Gathers findings. Sensors are numbered as the estimator has them, inputs first."""

    def __init__(self, rig: Rig) -> None:
        self.rig, self.notes = rig, list[str]()
        self.names = [sensor.name for sensor in rig.model.sensors]
        self._found: list[tuple[Finding, bool]] = []  # with whether the rig file can cure it
        self._entries: dict[str, dict[str, Any] | None] = {}

    def finished(self) -> list[Finding]:
        """Each cure holds every change to its channel, so they can be applied in any order."""
        cures = cures_for(self.rig.source, self._entries) if self._entries else {}
        for finding, curable in self._found:
            finding.line = self.rig.source.line_of(("channels", finding.channels[0]))
            finding.cures = list(dict.fromkeys(cure for name in finding.channels if curable for cure in cures[name]))
        return [finding for finding, _ in self._found]

    def add_silences(self, silences: dict[int, Silence], rate: float) -> None:
        inputs = len(self.rig.model.inputs)
        others_work = any(j not in silences for j in range(inputs, len(self.names)))
        for j, (how, start, stop) in silences.items():
            name, removable = self.names[j], j >= inputs and others_work
            what = {"missing": "has no readings", "constant": "never changes"}.get(how, "holds only noise")
            when = "" if stop is None else f" from about {start / rate:.3g} to {stop / rate:.3g} s"
            advice = "Mend it, or leave it out." if removable else "The test cannot do without it."
            self._add(
                "dead", [name], f"'{name}' {what}{when}. Check its cable, power and mounting. {advice}", removable
            )
            if removable:
                self._entries[name] = None

    def add_clipping(self, sensor: int, clipping: Clipping, span: float) -> None:
        name = self.names[sensor]
        ends = " and ".join(f"{end:.5g}" for end in clipping[:2] if end is not None)
        message = f"'{name}' clips at {ends} (raw), in {clipping.readings} readings."
        low, high = raw_limits(self.rig, name) or (-math.inf, math.inf)
        margin = INSET * span
        if (clipping.low is None or clipping.low < low - margin / 2) and (
            clipping.high is None or clipping.high > high + margin / 2
        ):
            self.notes.append(f"{message} They lie beyond its 'range', so they already count as missing.")
            return
        far = 10 * (span + max(abs(end) for end in clipping[:2] if end is not None))  # an end that was never reached
        low = max(low, -far) if clipping.low is None else clipping.low + margin
        high = min(high, far) if clipping.high is None else clipping.high - margin
        digits = 3 - math.floor(math.log10(span))
        self._keys(name)["range"] = [round(float(low), digits), round(float(high), digits)]
        self._add("clipping", [name], f"{message} Shake less, or widen its range; the new line only discards them.")

    def add_wiring(self, wiring: Wiring, rate: float) -> None:
        channels = self.rig.spec.channels
        for cycle in wiring.cycles:
            moves = {self.names[wiring.source[j]]: self.names[j] for j in cycle}
            for column, job in moves.items():
                self._take_job(column, job)
            involved = [name for name in channels if name in moves]
            told = ", and ".join(f"'{column}' reads what '{moves[column]}' should" for column in involved)
            self._add("swap", involved, f"{told}. Exchange the cables, or change the rig, but not both.")
        for j, (source, gain, delay) in enumerate(
            zip(wiring.source, wiring.gain.tolist(), wiring.delay.tolist(), strict=True)
        ):
            name = self.names[source]
            if gain != 1:
                keys = self._keys(name)
                keys["scale"] = _plain(float(keys.get("scale", 1)) / gain, 6)
                if keys.get("offset"):  # it was in the old scale; the filter finds the new one
                    del keys["offset"]
            if gain < 0:
                self._add("sign", [name], f"'{name}' is reversed against {self._against(j)}.")
            if abs(gain) != 1:
                self._add("scale", [name], _scale_message(name, abs(gain), self._against(j)))
            if delay:
                self._keys(name)["delay"] = _plain(channels[name].delay + delay, 4)
                size = f"{abs(delay) * 1e3:.4g} ms ({abs(delay) * rate:.1f} samples)"
                self._add("delay", [name], f"'{name}' {'lags' if delay > 0 else 'leads'} {self._against(j)} by {size}.")
        if len(self.names) == 2 and ((wiring.gain != 1).any() or wiring.delay.any()):
            self.notes.append("With two channels a record cannot tell which of them is wrong. Check both.")

    def add_misfit(self, sensors: list[int]) -> None:
        if names := [self.names[j] for j in sensors]:
            listed = ", ".join(f"'{name}'" for name in names)
            message = f"The model misses much of the motion of {listed}, so do not test with it yet. See the notes."
            self._add("misfit", names, message, curable=False)

    def _against(self, sensor: int) -> str:
        return "the other channels" if len(self.names) > 2 else f"'{self.names[1 - sensor]}'"

    def _take_job(self, column: str, job: str) -> None:
        channels, written = self.rig.spec.channels, self.rig.source.data["channels"][job]
        kept = {key: value for key, value in self._keys(column).items() if key not in (*JOB_KEYS, "scale", "offset")}
        keys = {key: value for key, value in written.items() if key in JOB_KEYS} | kept
        if (scale := math.copysign(channels[job].scale, channels[column].scale)) != 1:
            keys["scale"] = _plain(scale, 12)
        if channels[job].offset == 0:
            keys["offset"] = 0
        self._entries[column] = keys

    def _keys(self, name: str) -> dict[str, Any]:
        keys = self._entries.setdefault(name, dict(self.rig.source.data["channels"][name]))
        assert keys is not None
        return keys

    def _add(self, kind: str, channels: list[str], message: str, curable: bool = True) -> None:
        self._found.append((Finding(kind, channels, message), curable))


def _plain(value: float, digits: int) -> float:
    rounded = float(f"{value:.{digits}g}")
    return int(rounded) if rounded.is_integer() and abs(rounded) < 1e15 else rounded


def _scale_message(name: str, gain: float, against: str) -> str:
    factor = max(gain, 1 / gain)
    found = f"'{name}' reads {factor:.4g} times too {'high' if gain > 1 else 'low'} against {against}."
    if math.isclose(factor, GRAVITY):
        return f"{found} That is the ratio of g to m/s²."
    if factor > 5 and unit_ratio(factor, 1e-6):
        return f"{found} Check its unit."
    return f"{found} Check its calibration first: a wrong mass or floor in the rig can look the same."
