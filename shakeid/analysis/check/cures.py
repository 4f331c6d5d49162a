"""Changes to a rig's channels, as the lines of its file that make them."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from daq.errors import InputError
from estimator.errors import Place
from shakeid.analysis.check.results import Cure
from shakeid.rig.text import RigText, parse_rig_text, to_yaml

Entries = Mapping[str, dict[str, Any] | None]  # each channel's new keys; None removes it


def cures_for(source: RigText, entries: Entries) -> dict[str, list[Cure]]:
    """Per channel, the smallest replacements that read back as wanted: of its own lines, its section, or the file."""
    channels = {name: keys for name, keys in {**source.data["channels"], **entries}.items() if keys is not None}
    wanted = {**source.data, "channels": channels}
    own = {name: [_entry(source, name, keys)] for name, keys in entries.items()}
    for name in (name for name, keys in entries.items() if keys is None):
        if (simulated := _without_sensor(wanted.get("source"), name)) != wanted.get("source"):
            wanted["source"] = simulated
    extra = [] if wanted.get("source") == source.data.get("source") else [_section(source, "source", wanted["source"])]
    own = {name: cures + extra * (entries[name] is None) for name, cures in own.items()}
    section = {name: [_section(source, "channels", channels), *extra] for name in entries}
    for cures in (own, section):
        if _reads(apply(source.text, (cure for some in cures.values() for cure in some))) == wanted:
            return cures
    return {name: [Cure(1, len(source.text.split("\n")), to_yaml(wanted).rstrip())] for name in entries}


def apply(text: str, cures: Iterable[Cure]) -> str:
    lines = text.split("\n")
    for cure in sorted(set(cures), key=lambda cure: -cure.line):
        lines[cure.line - 1 : cure.last_line] = [cure.text]
    return "\n".join(lines)


def _without_sensor(settings: Any, name: str) -> Any:
    """A simulated source may not speak of a channel that is gone."""
    if not isinstance(settings, dict):
        return settings
    kept = dict(settings)
    if kept.get("sensors"):
        kept["sensors"] = {other: keys for other, keys in kept["sensors"].items() if other != name}
    if kept.get("faults"):
        kept["faults"] = [fault for fault in kept["faults"] if fault.get("channel") != name]
    return kept


def _entry(source: RigText, name: str, keys: dict[str, Any] | None) -> Cure:
    first, last, indent = _span(source, ("channels", name))
    text = _in_line(name, keys or source.data["channels"][name])
    comment = re.search(r"\}(\s+#.*?)\s*$", source.text.split("\n")[first - 1]) if first == last else None
    return Cure(first, last, f"{indent}{'' if keys else '# '}{text}{comment[1] if comment else ''}")


def _section(source: RigText, key: str, value: dict[str, Any]) -> Cure:
    first, last, indent = _span(source, (key,))
    step = "\t" if re.search(r"(?m)^\t+[^\s#]", source.text) else "  "
    entries = [f"{indent}{step}{_in_line(name, keys)}" for name, keys in value.items()]
    return Cure(first, last, "\n".join([f"{indent}{key}:", *entries]))


def _span(source: RigText, place: Place) -> tuple[int, int, str]:
    """The first and last lines of what stands at `place`, and its indentation."""
    lines, first = source.text.split("\n"), source.line_of(place) or 1
    following = [line for other, line in source.lines.items() if line > first and other[: len(place)] != place]
    last = min(following, default=len(lines) + 1) - 1
    while last > first and lines[last - 1].strip()[:1] in ("", "#"):
        last -= 1
    return first, last, lines[first - 1].removesuffix(lines[first - 1].lstrip())


def _in_line(name: str, keys: Any) -> str:
    return to_yaml({name: keys}, flow=True).strip()[1:-1]


def _reads(text: str) -> Any:
    try:
        return parse_rig_text(text, Path()).data
    except InputError:
        return None
