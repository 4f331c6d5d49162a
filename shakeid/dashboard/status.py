"""The status strip, the modes and the log, as words. A tone never stands alone: the words say it too."""

import math
from pathlib import PureWindowsPath
from typing import Literal, TypedDict

from estimator.estimates import Z95
from shakeid.dashboard.state import Run
from shakeid.messages import SCOPE, FilterStatus, Number
from shakeid.output.late_start import late_start
from shakeid.output.tables import with_sd

STALE_AFTER = 2.0  # s without an estimate
RECENT = 10.0  # s for which a divergence or a collapse marks a filter's health
SLOW = 0.25  # s of latency

Tone = Literal["good", "warn", "bad", "plain"]
TONES: dict[str, Tone] = {"good": "good", "rough": "warn", "unusable": "bad"}
_WORST_FIRST = ("bad", "warn", "plain", "good")


class Tile(TypedDict):
    value: str
    detail: str
    tone: Tone


def tile(value: str, detail: str = "", tone: Tone = "plain") -> Tile:
    return {"value": value, "detail": detail, "tone": tone}


def strip(run: Run, now: float) -> dict[str, Tile]:
    meta, status = run.meta, run.status
    decimated = f"sampled at {meta.source_rate:.6g} Hz" if meta.source_rate != meta.rate else ""
    tiles = {"state": _state(run, now), "rate": tile(f"{meta.rate:.6g} Hz", decimated)}
    tiles |= dict.fromkeys(("lost", "latency", "health", "recording"), tile("–"))
    if status is None:
        return tiles
    tiles["lost"] = tile(f"{status.lost:,}", f"of {status.acquired:,}", "bad" if status.lost else "good")
    if not status.ended and now - run.status_heard > STALE_AFTER:  # old news of health or recording would mislead
        return tiles | dict.fromkeys(("latency", "health", "recording"), tile("unknown"))
    if status.latency is not None:
        milliseconds = 1000 * status.latency
        value = f"{milliseconds:.{1 if milliseconds < 10 else 0}f} ms"
        tiles["latency"] = tile(value, f"backlog {status.backlog:,}", "warn" if status.latency > SLOW else "plain")
    if healths := [_health(run, kind, found) for kind, found in status.filters.items()]:
        tiles["health"] = min(healths, key=lambda health: _WORST_FIRST.index(health["tone"]))
    if meta.model == SCOPE and tiles["health"]["tone"] == "plain":
        tiles["health"] = tile("–", "the rig has no model")
    if status.recording:
        name = PureWindowsPath(status.recording).name  # it splits at either slash, and the run may be on another host
        tiles["recording"] = tile("ended" if status.ended else "ON", name, "good")
    else:
        tiles["recording"] = tile("OFF", "samples are not saved", "warn")
    return tiles


def progress(run: Run, now: float) -> str:
    """How far a filter is with compiling or catching up, while that news is fresh."""
    return late_start(run.meta, run.status) if run.status and now - run.status_heard <= STALE_AFTER else ""


def _state(run: Run, now: float) -> Tile:
    at = f"at {run.span[1]:.1f} s"
    if run.status and run.status.ended:
        return tile("ENDED", at)
    if progress(run, now) and run.status and run.status.source != "silent":
        compiling = any(found.compiling is not None for found in run.status.filters.values())
        return tile("PREPARING" if compiling else "BEHIND", f"readings {at}", "warn")
    silence = now - max(track.heard for track in run.tracks.values())
    if silence <= max(STALE_AFTER, 3 / run.meta.rate):
        return tile("LIVE", at, "good")
    source_silent = run.status and run.status.source == "silent"
    if silence == float("inf"):
        return tile("WAITING", "for samples" if source_silent else "for the first estimate", "warn")
    return tile("STALE", f"no {'samples' if source_silent else 'estimate'} for {silence:.0f} s", "bad")


def _health(run: Run, kind: str, found: FilterStatus) -> Tile:
    figures = {"NIS": found.nis, "ESS": found.diagnostics.get("ess"), "restarts": found.restarts or None}
    shown = (f"{name} {value:.{2 if name == 'NIS' else 0}f}" for name, value in figures.items() if value is not None)
    detail = " · ".join([kind, *shown])
    lately = {event.type for event in run.events if event.filter == kind and event.time > run.span[1] - RECENT}
    checks: list[tuple[bool, str, Tone]] = [
        (found.state in ("down", "overloaded"), found.state, "bad"),
        ("divergence" in lately, "diverged", "bad"),
        ("degenerate" in lately, "collapsed", "bad"),
    ]
    grade = found.verdict.grade if found.verdict else "–"
    return next(
        (tile(word, detail, tone) for holds, word, tone in checks if holds),
        tile(grade, detail, TONES.get(grade, "plain")),
    )


def reasons(run: Run) -> str:
    """Why the worst of the filters' verdicts is not `good`."""
    verdicts = [
        (found.verdict, kind) for kind, found in (run.status.filters if run.status else {}).items() if found.verdict
    ]
    for grade in ("unusable", "rough"):
        for verdict, kind in verdicts:
            if verdict.grade == grade:
                sentences = " ".join([*filter(None, [verdict.summary, *verdict.reasons])][:2])
                return f"{grade.capitalize()}{f' ({kind})' * (len(verdicts) > 1)}: {sentences}"
    return ""


def plus_minus(mean: Number, sd: Number, scale: float = 1.0, decimals: int | None = None) -> str:
    """A value with the half-width of its 95 % interval, which is rounded up if it needs more than `decimals`."""
    if mean is None:
        return "–"
    if sd is not None and decimals is not None and (reach := scale * Z95 * sd * 10**decimals) < 10:
        return f"{scale * mean:.{decimals}f} ± {math.ceil(reach) / 10**decimals:.{decimals}f}"
    return f"{scale * mean:.4g}" if sd is None else " ± ".join(with_sd(scale * mean, scale * Z95 * sd))


def modes(run: Run) -> list[list[str]]:
    """Rows of mode, frequency and damping. Each mode's filters lie together, to be compared."""
    rows = [
        (
            number,
            kind,
            "predicted " * mode.predicted + plus_minus(mode.frequency, mode.frequency_sd, 1, 3),
            plus_minus(mode.damping, mode.damping_sd, 100, 2),
        )
        for kind, track in run.tracks.items()
        for number, mode in enumerate(track.latest.modes if track.latest else [], 1)
    ]
    rows.sort(key=lambda row: row[0])
    return [[f"{number} {kind}" if len(run.tracks) > 1 else str(number), *cells] for number, kind, *cells in rows]


def log(run: Run) -> list[list[str]]:
    """Rows of time, type and message, the newest first."""
    several = len(run.tracks) > 1
    return [
        [
            f"{event.time:.2f} s",
            event.type,
            f"{event.filter}: {event.message}" if several and event.filter else event.message,
        ]
        for event in sorted(run.events, key=lambda event: event.time)[::-1]
    ]
