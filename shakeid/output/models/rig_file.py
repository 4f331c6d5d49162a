"""The rig file with the fit as its guesses."""

import copy
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from shakeid.output.models.document import Document, comment
from shakeid.rig import Rig
from shakeid.rig.fit import Fit
from shakeid.rig.keys.simulation import SimulationSource
from shakeid.rig.linear_schema import MATRIX_KEYS
from shakeid.rig.text import to_yaml

UNREACHED = 1e15  # N
Spot = tuple[Any, Any]  # a dictionary or list, and the key at which it holds a path


def fitted_rig(rig: Rig, fit: Fit, out: Path) -> Document:
    data, notes = copy.deepcopy(fit.rig.source.data), list(fit.notes)
    added = [name for name in fit.rig.spec.parameters if name not in rig.spec.parameters]
    if added and isinstance(rig.spec.source, SimulationSource):
        for name in added:
            data["parameters"][name]["truth"] = UNREACHED
        notes.append(f"The 'truth' of {', '.join(added)} is out of reach, so that the simulated frame stays as it was.")
    for holder, key in paths_in(data):
        holder[key] = _seen_from(out.parent, rig, holder[key])
    head = comment([f"The rig '{rig.name}', as shakeid exported it.", *notes])
    return Document(f"{head}\n{to_yaml(data)}".encode(), notes)


def paths_in(data: dict[str, Any]) -> Iterator[Spot]:
    """Every place where a rig names a file or a folder."""
    model, source = data.get("model") or {}, data.get("source") or {}
    if model.get("type") == "matrices":
        for key in MATRIX_KEYS:
            yield from _texts(model, key)
    motions = [source.get("motion") or {}, *(source.get("motions") or {}).values()]
    motions += [part for motion in motions for part in motion.get("motions", ())]
    for entry in [*motions, *data.get("tests", ()), *data.get("planned", ())]:
        yield from _texts(entry, "file")
    yield from _texts(source, "files")
    yield from _texts(data.get("recording") or {}, "folder")


def _texts(holder: dict[str, Any], key: str) -> Iterator[Spot]:
    """The text at `key`, or each one in the collection there. A matrix's list holds numbers, and never files."""
    given = holder.get(key)
    if isinstance(given, str):
        yield holder, key
    elif isinstance(given, dict):
        yield from ((given, name) for name, item in given.items() if isinstance(item, str))
    elif isinstance(given, list) and key not in MATRIX_KEYS:
        yield from ((given, index) for index in range(len(given)))


def _seen_from(folder: Path, rig: Rig, given: str) -> str:
    if not given or Path(given).expanduser().is_absolute() or folder.resolve() == rig.source.path.parent.resolve():
        return given
    target = rig.resolve(given)
    target = target.parent.resolve() / target.name  # `..` leads out of the real folder, not out of a link to it
    try:
        return Path(os.path.relpath(target, folder.resolve())).as_posix()
    except ValueError:  # on another of Windows's drives
        return target.as_posix()
