"""Publishes the readings as they come, and holds them for a filter that is still compiling or catching up."""

from daq.link.wire import block_of
from estimator.estimates import Event
from shakeid.analysis.pipeline import Pipeline
from shakeid.live.plan import FilterJob, Plan, SharedState
from shakeid.live.processes.held_samples import HeldPackets
from shakeid.live.processes.message_builder import describe, samples_message
from shakeid.live.processes.sockets import MESSAGE_NUMBERS, Sockets
from shakeid.messages import SCOPE, FilterStatus, Parameter, Verdict
from shakeid.output.results import event_body


class Preview:
    """It conditions the readings as the filter's pipeline will, so that both give the same samples and events."""

    def __init__(self, shared: SharedState, plan: Plan, job: FilterJob, sockets: Sockets, rate: float) -> None:
        assert plan.estimating
        self.held = HeldPackets(plan.buffer)
        self._shared, self._job, self._sockets, self._channels = shared, job, sockets, plan.rig.channels
        self._pipeline = Pipeline(plan.rig, SCOPE, rate)
        self._piece = max(1, round(MESSAGE_NUMBERS / (1 + len(self._channels)) * rate / self._pipeline.rate))
        self._meta = describe(plan, plan.estimating.kinds, self._pipeline)
        self._disk_failed = False
        sockets.open(self._meta)

    def take_in(self) -> None:
        """Empty the link's queue."""
        sockets, receiver, shown = self._sockets, self._sockets.receiver, self._shared.shown
        while receiver.queue:
            packets = receiver.take(self._piece)
            try:
                self.held.put(packets)
            except OSError as error:
                self._tell_of_disk(error)
            for readings, _, events in self._pipeline.feed(block_of(packets, len(self._channels)), self._piece):
                if readings.end > (start := shown[self._job.index]):
                    shown[self._job.index] = readings.end
                    if sockets.wants(b"samples"):
                        sockets.publish(b"samples", samples_message(self._channels, self._meta.rate, readings, start))
                for event in events:
                    sockets.announce(event)

    def report(self, compiling: float, restarts: int, ended: bool = False) -> None:
        """A status with the priors as its parameters, so that a subscriber finds every name that it will look for."""
        acquired = max(self._sockets.receiver.acquired, self._shared.acquired if ended else 0)
        priors = {name: Parameter(prior.guess, prior.sd, False) for name, prior in self._meta.parameters.items()}
        if ended and acquired:
            message = (
                f"The run ended before the filter was ready, so none of its {acquired} samples were "
                f"filtered. {self._sockets.how_to_fill_in(self._job.kind)}."
            )
            self._sockets.announce(event_body(Event("gap", 0.0, message, {"samples": acquired}), self._job.kind))
        status = FilterStatus(
            state="ended" if ended else "running",
            processed=0,
            lost=acquired if ended else 0,
            backlog=0 if ended else acquired,
            latency=None,
            restarts=restarts,
            nis=None,
            diagnostics={},
            parameters=priors,
            modes=[],
            verdict=Verdict("learning"),
            compiling=compiling,
        )
        self._sockets.report({self._job.kind: status}, acquired, ended)

    def _tell_of_disk(self, error: OSError) -> None:
        if not self._disk_failed:
            self._disk_failed = True
            message = (
                f"Samples that wait for the filter do not fit in the temporary folder ({error.strerror}), so it will "
                "miss some. Make room there, or set TMPDIR to another folder. A recording is not affected."
            )
            self._sockets.announce(event_body(Event("overload", self._sockets.now, message), self._job.kind))
