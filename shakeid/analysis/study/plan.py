"""Lists a study's runs."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from daq.errors import InputError, suggest
from shakeid.analysis.identify import choose_filters
from shakeid.analysis.study.sweeps import Settings, with_settings
from shakeid.rig import UPDATING_FILTER, Rig
from shakeid.rig.keys.simulation import Flaws
from shakeid.rig.text import RigText

RUNS = 20  # per case and filter, unless asked otherwise
MAX_RUNS = 100_000  # in all
MAX_CASES = 1000
TRUTH = "truth."  # starts a swept key that belongs to the simulated rig
_NOT_RECORDS = {".yaml", ".yml", ".json", ".html", ".htm", ".md", ".pdf", ".png", ".jpg", ".tdms_index"}


@dataclass(frozen=True)
class Trial:
    """All that a worker needs for one run."""

    rig: RigText
    truth: RigText  # the rig that is simulated
    settings: Settings
    group: int  # the runs of one case and one filter share it
    kind: str
    seed: int  # the filter's
    record_seed: int | None  # None: the record is read from `files`
    record: str | None
    files: tuple[Path, ...]
    duration: float | None
    passes: int | None


def plan_study(
    rig: Rig,
    records: Sequence[Path] = (),
    *,
    filters: Sequence[str] | None = None,
    runs: int | None = None,
    sweeps: Mapping[str, Sequence[Any]] | None = None,
    same_record: bool = False,
    truth: Rig | None = None,
    duration: float | None = None,
    passes: int | None = None,
    seed: int = 0,
) -> list[Trial]:
    """The runs, case by case and filter by filter. Every case's rig is checked here, before any of them starts."""
    sweeps, found = sweeps or {}, find_records(records)
    runs = runs or (1 if found else RUNS)
    if found and (truth or same_record or duration is not None):
        raise InputError(
            "--truth, --same-record and --duration are for simulated records. Leave them or the files out."
        )
    for key in sweeps:
        if key.startswith(TRUTH) and not truth:
            raise InputError(f"--sweep {key}: there is no --truth rig. Give one, or leave '{TRUTH}' off the key.")
        if key.split(".")[0] == "source" and (truth or found):
            cure = f"Write '{TRUTH}{key}'." if truth else "Leave it or the files out."
            raise InputError(f"--sweep {key}: the records do not come from this rig's source. {cure}")
    if not 0 < (count := math.prod(map(len, sweeps.values()))) <= MAX_CASES:
        raise InputError(f"The sweeps combine into {count} cases. Give from 1 to {MAX_CASES}.")

    trials: list[Trial] = []
    groups = itertools.count()
    for values in itertools.product(*sweeps.values()):
        settings = dict(zip(sweeps, values, strict=True))
        case = simulated = with_settings(rig, {k: v for k, v in settings.items() if not k.startswith(TRUTH)})
        if truth:
            simulated = with_settings(
                truth, {k.removeprefix(TRUTH): v for k, v in settings.items() if k.startswith(TRUTH)}
            )
            _check_channels(case, simulated)
        is_flawed = getattr(case.spec.source, "flaws", Flaws()) != Flaws()
        if not (found or truth or is_flawed or "calibration" in case.source.data):
            case = with_settings(case, {"calibration": {"masses": 0, "sensors": 0}})  # as they are in its simulation
        kinds = choose_filters(case, filters, [file for files in found.values() for file in files])
        if kinds == [UPDATING_FILTER] and duration is not None:
            raise InputError("Load tests have no duration. Leave out --duration.")
        if (total := count * len(kinds) * runs * max(len(found), 1)) > MAX_RUNS:
            raise InputError(f"That makes {total:,} runs, and the limit is {MAX_RUNS:,}. Split the study.")
        for kind, group in zip(kinds, groups, strict=False):
            for name, number in itertools.product(found or [None], range(runs)):
                record_seed = None if found else seed if same_record else seed + number
                origin = (record_seed, name, found[name] if name else ())
                trials.append(
                    Trial(
                        case.source, simulated.source, settings, group, kind, seed + number, *origin, duration, passes
                    )
                )
    return trials


def find_records(paths: Sequence[Path]) -> dict[str, tuple[Path, ...]]:
    """Each record's files, by its name. In a folder, each file is a record, and so is each folder of files."""
    records: dict[str, tuple[Path, ...]] = {}
    for path in paths:
        try:
            if not path.exists():
                raise InputError(f"{path}: there is no such file or folder. Check the name.")
            entries = _entries(path) if path.is_dir() else [path]
            found = {
                entry: [e for e in _entries(entry) if e.is_file()] if entry.is_dir() else [entry] for entry in entries
            }
        except OSError as error:
            raise InputError(f"{error.filename}: cannot be read ({error.strerror}). Check the permissions.") from None
        if not any(found.values()):
            raise InputError(f"{path}: this folder holds no records. Name one that does.")
        records |= {str(entry): tuple(file.absolute() for file in files) for entry, files in found.items() if files}
    return records


def _entries(folder: Path) -> list[Path]:
    visible = (entry for entry in folder.iterdir() if not entry.name.startswith((".", "~$")))
    litter = ("thumbs.db", "desktop.ini")
    return sorted(e for e in visible if e.suffix.lower() not in _NOT_RECORDS and e.name.lower() not in litter)


def _check_channels(rig: Rig, simulated: Rig) -> None:
    for name in rig.channels:
        if name not in simulated.channels:
            message = f"the --truth rig has no channel of this name. {suggest(name, simulated.channels)}"
            raise rig.error(("channels", name), message)
