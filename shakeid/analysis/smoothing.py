"""`identify --smooth`: holds a filter's outputs back, and passes on smoothed ones in their place."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Self

from daq.blocks import Block
from daq.errors import InputError
from estimator.demands.smoother import Smoother
from estimator.yielding.excursions import corrections_of
from replay.disk_space import Ration, no_room, spare_room
from replay.recording.marks import BASELINE
from shakeid.analysis.pipeline import Pipeline
from shakeid.output.blocks import Output, Sink
from shakeid.output.results import FilterResult, event_body


class Smoothing:
    def __init__(self, pipeline: Pipeline, outputs: Sink | None) -> None:
        self._outputs = outputs
        self._folder = (outputs.folder if outputs else None) or Path(tempfile.gettempdir())
        self._ration = Ration(self._folder)
        with _on_disk():
            self._smoother = Smoother(pipeline.filter.motion, self._folder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._smoother.close()

    def add(self, kind: str, output: Output) -> None:
        with _on_disk():
            self._ration.take(output.readings.values.nbytes + output.estimates.predicted.nbytes)
            self._smoother.add(output.readings.values, output.estimates)

    def finish(
        self,
        pipeline: Pipeline,
        result: FilterResult,
        events: list[dict[str, Any]],
        progress: Callable[[str, int, int], None] | None,
    ) -> list[dict[str, Any]]:
        """Smooths the last pass. `result` gets its demands; returns `events` with the limits that those pass."""
        tracker = pipeline.filter.tracker
        changes = [(event.get("onset", event["time"]), event["time"]) for event in events if event["type"] == "change"]
        baselines = [event["time"] for event in events if event["type"] == BASELINE]

        # A model that leaves only noise holds the permanent set itself.
        yielding = pipeline.filter.coordinator.yielding
        excursions = yielding.monitor.excursions if yielding and tracker.motion.s.awake else []
        corrections = partial(corrections_of, excursions) if excursions else None

        def report(share: float) -> None:
            if spare_room(self._folder) < 0:  # after each segment, which adds about a megabyte at the most
                raise no_room(self._folder)
            if progress:
                progress(f"{pipeline.kind}, smoothing", round(share * pipeline.position), pipeline.position)

        with _on_disk():
            for rows, estimates in self._smoother.smooth(
                tracker.motion, tracker.kalman, tracker.initialiser, changes, baselines, report, corrections
            ):
                if self._outputs is not None:
                    self._outputs.add(pipeline.kind, Output(Block(estimates.first, rows), estimates, []))
        result.demands, result.virtual = self._smoother.motion.demands, self._smoother.motion.virtual_peaks
        limits = [event_body(event, pipeline.kind) for event in self._smoother.events]
        return [event for event in events if event["type"] != "limit"] + limits


@contextmanager
def _on_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cure = "Make room, name an output file on a larger disk, or smooth a stretch with --start and --end."
        raise InputError(f"Smoothing's temporary files failed ({error.strerror}). {cure}") from None
