"""Rig settings that a study varies."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from daq.errors import InputError
from shakeid.rig import Rig
from shakeid.rig.text import parse_rig_text

Settings = Mapping[str, Any]  # by dotted key, such as "model.storeys.1.mass"


def parse_sweeps(texts: list[str]) -> dict[str, list[Any]]:
    """Each of `texts` is KEY=VALUE,VALUE,… with the values as a rig file would have them."""
    sweeps: dict[str, list[Any]] = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        if not key or not values:
            raise InputError(f"--sweep {text}: write KEY=VALUE,VALUE, as in source.noise_share=0.01,0.05.")
        if key in sweeps:
            raise InputError(f"--sweep {text}: '{key}' is swept already. Give all its values in one list.")
        try:
            sweeps[key] = parse_rig_text(f"[~, {values}]", Path()).data[1:]  # the ~ keeps 1,2, 3 from being refused
        except InputError:
            cure = "Close every bracket, and put quotes around a value that holds , : [ ] { or }."
            raise InputError(f"--sweep {text}: these values cannot be read. {cure}") from None
    return sweeps


def describe(settings: Settings) -> str:
    shown = (value if isinstance(value, str) else msgspec.json.encode(value).decode() for value in settings.values())
    return ", ".join(f"{key}={value}" for key, value in zip(settings, shown, strict=True))


def with_settings(rig: Rig, settings: Settings) -> Rig:
    """A checked copy of the rig with these values. None removes a key."""
    data = rig.source.data
    try:
        for key, value in settings.items():
            if key.startswith("source.") and not data.get("source"):
                data = data | {"source": {"type": "simulation"}}
            data = _replaced(data, key.split("."), value)
        # Workers may have another working folder.
        return Rig(dataclasses.replace(rig.source, path=rig.source.path.absolute(), data=data))
    except InputError as error:
        raise InputError(f"with {describe(settings)}: {error}") from None


def _replaced(data: Any, keys: list[str], value: Any) -> Any:
    """Copies all along the path, so a value that YAML shares between two places changes in one only."""
    if not keys:
        return value
    key, rest = keys[0], keys[1:]
    if isinstance(data, list):
        if key not in map(str, range(1, len(data) + 1)):
            raise InputError(f"'{key}' is not in this list. Its items count from 1 to {len(data)}.")
        index = int(key) - 1
        items = [_replaced(data[index], rest, value)] if rest or value is not None else []
        return [*data[:index], *items, *data[index + 1 :]]
    if not isinstance(data, dict | None):
        raise InputError(f"'{key}' would lie inside the single value {data!r}. End the key before it.")
    mapping = {str(name): item for name, item in (data or {}).items()}
    if rest or value is not None:
        return mapping | {key: _replaced(mapping.get(key), rest, value)}
    if key not in mapping:
        raise InputError(f"the rig has no '{key}' there for null to remove.")
    return {name: item for name, item in mapping.items() if name != key}
