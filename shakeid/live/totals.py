"""What a run's processes have reported, and the result that it adds up to."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass, field

from estimator.estimates import Event
from shakeid.live.events import MAX_EVENTS, EventLog
from shakeid.live.plan import Checkpoint, Failed, Finished, Opened
from shakeid.messages import SCOPE
from shakeid.output.results import Result, event_body, without_unfounded


@dataclass
class RunTotals:
    log: EventLog = field(default_factory=EventLog)
    checkpoints: dict[str, Checkpoint] = field(default_factory=dict)  # by filter, the latest
    finished: dict[str, Finished] = field(default_factory=dict)
    source: Opened | None = None  # None: no source was opened here
    recordings: list[str] = field(default_factory=list)
    acquired: int = 0
    delivered: bool = False
    failure: Failed | None = None
    aborted: bool = False  # it failed before there was anything to save

    def result(self, kinds: Sequence[str]) -> Result:
        """For every filter, acquired = processed + lost. A run with no samples has only priors, so lists no filter."""
        finished = dict(self.finished)
        total = max([self.acquired, *(each.processed + each.result.lost for each in finished.values())])
        for kind in self.checkpoints.keys() - finished.keys():  # it died, so its last checkpoint is its result
            pipeline = pickle.loads(self.checkpoints[kind].state).pipeline
            total = max(total, pipeline.position)
            for event in pipeline.abandon(total):
                self.log.add(event)
            finished[kind] = Finished(pipeline.rate, pipeline.samples, pipeline.result())
        for each in finished.values():
            each.result.lost = total - each.processed
        events = sorted(self.log.events, key=lambda event: event["time"])
        if self.log.forgotten:
            message = f"Only the last {MAX_EVENTS} events are listed; {self.log.forgotten} earlier ones are not."
            events.insert(0, event_body(Event("output", 0.0, message)))
        processed = min((each.processed for each in finished.values()), default=0)
        filters = {kind: finished[kind].result for kind in kinds if kind in finished and kind != SCOPE and total}
        return Result(
            rate=next((each.rate for each in finished.values()), None),
            samples=processed,
            lost=total - processed,
            filters=filters,
            events=without_unfounded(events, filters),
        )
