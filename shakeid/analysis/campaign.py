"""A day's runs, each identified alone and compared with its baseline. Only their results stay in memory."""

import itertools
import math
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec

from daq.errors import InputError
from daq.units import find_unit
from estimator import errors
from estimator.damage.events import LEAST_CHANGE
from estimator.damage.reference import Reference
from estimator.filters import filter_class
from replay.channels.origins import Loaded, Origin, name_of
from replay.record import Record
from replay.recording.marks import BASELINE, is_mark, time_of_mark
from replay.stretch import between_baselines
from shakeid.analysis import modes
from shakeid.analysis.baseline import reference_of, stated_units
from shakeid.analysis.identify import Progress, choose_filters, identify_record
from shakeid.analysis.pipeline import Pipeline, check_rate
from shakeid.analysis.prediction.planned import Programme
from shakeid.output.campaign import CampaignResult, Run
from shakeid.output.export.spool import Spool
from shakeid.output.provenance import provenance_of
from shakeid.output.report.table_motion import table_peaks
from shakeid.rig import Rig
from shakeid.rig.schema import ShearFrame

MAX_RUNS = 1000
MOST_SMOOTHED = 10**6  # samples; smoothing keeps every one's step in temporary files


class Campaign:
    """`add` each run in order. It can be pickled between runs."""

    def __init__(self, rig: Rig, filters: Sequence[str] | None = None, seed: int = 0) -> None:
        self._rig, self._seed = rig, seed
        self._kinds = choose_filters(rig, filters, [Path()]) if rig.has_model or filters else []
        if self._kinds:
            _ = rig.model  # refuses a rig that has only load tests
        # A run that begins in mid-motion has its first drifts far out, unless later samples correct them.
        gaussian = all(hasattr(filter_class(kind), "again") for kind in self._kinds)
        self._smooths = gaussian and isinstance(rig.spec.model, ShearFrame)
        self.programme = Programme(rig, seed)
        self.result = CampaignResult(rig=rig.name, runs=[], events=[], planned=self.programme.expectations)
        self.mismatched: list[str] = []  # why runs were refused for their channels, units or rate
        self.divided: set[str] = set()  # the files within which Set baseline was repeated
        self._reference: Reference | None = None
        self._units: tuple[str, dict[str, str | None]] | None = None  # the first readable run's name, and its units
        self._announced: dict[tuple[str, str], float] = {}  # each change's size, by filter and parameter

    def add(self, origin: Origin, progress: Progress | None = None) -> None:
        """A run that cannot be used gets an `error`, and costs the others nothing. Earlier runs never change."""
        try:
            [file] = self._rig.load([origin])
            record = self._open(file)
            if self._kinds and record.baselines:
                self._add_parts(file, record, progress)
            else:
                self._enter(self._analyse(file, record, progress))
        except (InputError, errors.ModelError) as error:
            self._enter(_unused(origin, str(error)))
        except errors.NUMERICAL as error:
            self._enter(_unused(origin, f"{name_of(origin)}: a numerical failure stopped its analysis ({error})."))

    def set_baseline(self) -> None:
        """The next usable run becomes the baseline."""
        self._reference = None
        self._announced.clear()
        self.programme.forget()

    def _add_parts(self, file: Loaded, record: Record, progress: Progress | None) -> None:
        """Set baseline divides a record. Each part with motion is a run, and takes the notes up to the next such."""
        runs, idle = dict[float, Run](), []
        for number, part in enumerate(between_baselines(record)):
            if number:
                self.set_baseline()
            if not part.samples:
                continue
            run = self._analyse(file, part, progress)
            if run.leader and any(found.informed for found in run.leader.parameters.values()):
                runs[part.first / part.rate] = self._enter(run)
            else:
                idle.append(run)
        self.divided.add(str(file.path))
        if not runs:
            self._enter(max(idle, key=lambda run: run.duration))
        starts = [-math.inf, *list(runs)[1:], math.inf]
        for run, (start, end) in zip(runs.values(), itertools.pairwise(starts), strict=False):
            run.notes = [note for note in run.notes if start <= (time_of_mark(note) or 0.0) < end]

    def _enter(self, run: Run) -> Run:
        self.result.runs.append(run)
        if self._rig.spec.planned:
            self.programme.take(run, len(self.result.runs))
        self.result.events += [{"run": len(self.result.runs), **event} for event in run.events if self._is_new(event)]
        for kind, parameter in self._announced:  # how large it ended is surer than how large it first seemed
            if kind in run.filters and (change := run.filters[kind].parameters[parameter].change) is not None:
                self._announced[kind, parameter] = change
        return run

    def _open(self, file: Loaded) -> Record:
        try:
            units = stated_units(self._rig, [file])
            first, expected = self._units or (str(file.path), units)
            for channel, unit in units.items():
                if unit and (other := expected[channel]) and (find_unit(unit) or unit) != (find_unit(other) or other):
                    cure = "Export both in the same unit."
                    raise InputError(f"{file.path}: '{channel}' is in {unit}, but in {other} in {first}. {cure}")
        except InputError as error:
            self.mismatched.append(str(error))
            raise
        record = self._rig.open_record([file])
        self._units = first, expected
        return record

    def _analyse(self, file: Loaded, record: Record, progress: Progress | None) -> Run:
        notes = [note.removeprefix(f"{file.path.name}: ") for note in record.notes]
        own: dict[str, Any] = {"file": str(file.path), "notes": list(filter(is_mark, notes))}
        own["duration"] = record.samples / record.rate
        if not self._kinds:
            found, _ = modes.find(modes.read_with_rig(self._rig, [file], modes.Request()))
            counts: dict[str, Any] = {"rate": found.rate, "samples": record.samples, "lost": 0}
            return Run(**own, **counts, filters={}, events=[], measured_modes=found.modes)

        reference, ended = self._reference, list[Pipeline]()
        try:
            check_rate(self._rig, record.rate, reference)
        except InputError as error:
            self.mismatched.append(f"{file.path}: {error}")
            raise InputError(self.mismatched[-1]) from None
        with tempfile.TemporaryDirectory(prefix="shakeid-") as folder:
            readings = _Readings(self._kinds[0], Spool(Path(folder) / "run", self._rig.model, signals=True))
            try:
                options: dict[str, Any] = {"seed": self._seed, "progress": progress, "baseline": reference}
                options["smooth"] = self._smooths and record.samples <= MOST_SMOOTHED
                result = identify_record(self._rig, record, self._kinds, outputs=readings, ended=ended, **options)
                motion = table_peaks(self._rig, result, {readings.kind: readings.spool})
            finally:
                readings.spool.close()
        run = Run(**own, **msgspec.structs.asdict(result), table_motion=motion)
        if reference:
            run.baseline = self.result.baseline
        else:
            self._take_for_baseline(run, ended[0])
        return run

    def _take_for_baseline(self, run: Run, pipeline: Pipeline) -> None:
        try:
            self._reference = reference_of(pipeline, run.filters[pipeline.kind])
        except InputError as error:
            message = f"{Path(run.file).name}: {error}"
            run.events.insert(0, {"type": BASELINE, "time": 0.0, "filter": None, "message": message})
            return
        run.baseline = self.result.baseline = len(self.result.runs) + 1
        major = self._reference.watch.announcer.major.tolist()
        pairs, earlier = zip(self._rig.model.parameters, major, strict=True), self.result.compared
        self.result.compared = [item.name for item, own in pairs if own or item.name in earlier]
        self._announced.clear()

    def _is_new(self, event: dict[str, Any]) -> bool:
        """Damage stays, so every later run finds it again. It is news only where it first shows, or has grown."""
        if event["type"] != "change":
            return True
        key, name = (event["filter"], event["parameter"]), event["parameter"]
        found = self.result.runs[-1].filters[event["filter"]].parameters[name]
        size = event["size"] if found.change is None else found.change
        known, self._announced[key] = self._announced.get(key), size
        return known is None or abs(size - known) > max(LEAST_CHANGE, 3 * (found.change_sd or 0.0))


def _unused(origin: Origin, why: str) -> Run:
    return Run(file=name_of(origin), error=why, rate=None, samples=0, lost=0, filters={}, events=[])


class _Readings:
    """Keeps one filter's outputs on disk, for the table's motion."""

    folder = None

    def __init__(self, kind: str, spool: Spool) -> None:
        self.kind, self.spool = kind, spool

    def add(self, kind: str, output: Any) -> None:
        if kind == self.kind:
            self.spool.add(output)


def run_campaign(
    rig: Rig,
    origins: Sequence[Origin],
    filters: Sequence[str] | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    prior: Path | None = None,
) -> Campaign:
    """`prior` is the result that the rig already starts from, if any."""
    if not origins:
        raise InputError("There are no runs. Name their files in order, as in: shakeid campaign RIG first.csv next.csv")
    if len(origins) > MAX_RUNS:
        raise InputError(f"There are {len(origins)} runs, and the limit is {MAX_RUNS}. Split the campaign.")
    day = Campaign(rig, filters, seed)
    for done, origin in enumerate(origins):
        if progress:
            progress(f"run {done + 1} of {len(origins)}: {Path(name_of(origin)).name}", done, len(origins))
        day.add(origin)
    if all(run.error for run in day.result.runs):
        raise InputError("\n".join(dict.fromkeys(str(run.error) for run in day.result.runs[:5])))
    day.programme.refresh()
    options = {"filter": filters and list(filters), "prior": prior, "seed": seed}
    day.result.provenance = provenance_of("campaign", rig, origins, options)
    return day
