"""Turns a pipeline's outputs into the messages of the published stream."""

import math
from collections.abc import Sequence

import msgspec

from daq.blocks import Block
from estimator.estimates import Estimates
from estimator.estimates import Verdict as Grading
from shakeid.analysis.pipeline import Pipeline
from shakeid.live.plan import Plan
from shakeid.live.processes.geometry import geometry_of, joint_rotations
from shakeid.messages import SCOPE, ChannelInfo, EstimateBlock, Extras, Meta, Mode, Parameter, Prior, Samples, Verdict
from shakeid.rig import Rig
from shakeid.rig.conditioning import raw_limits
from shakeid.rig.schema import Channel, ShearFrame

SHORT_BLOCK = 8  # samples; for fewer, asking the filter for all its parameters would be most of the latency


def describe(plan: Plan, kinds: Sequence[str], pipeline: Pipeline) -> Meta:
    rig = plan.rig
    storeys = rig.spec.model.storeys if isinstance(rig.spec.model, ShearFrame) else []
    meta = Meta(
        run=plan.run,
        rig=rig.name,
        rate=pipeline.rate,
        source_rate=pipeline.source_rate,
        model=rig.spec.model.type if rig.spec.model else SCOPE,
        storeys=[storey.model_dump(exclude_none=True, warnings=False) for storey in storeys],
        channels={name: _channel(rig, name, unit) for name, unit in rig.units.items()},
        states={},
        parameters={},
        extras=[],
        filters=list(kinds),
    )
    if not rig.has_model:
        return meta
    return msgspec.structs.replace(
        meta,
        states={state.name: state.unit for state in rig.model.states},
        parameters={p.name: Prior(p.guess, p.sd, p.unit) for p in rig.model.parameters},
        extras=list(rig.model.extras),
        virtual={channel.name: _role(rig.spec.virtual[channel.name], channel.unit) for channel in rig.model.virtual},
        geometry=geometry_of(rig),
        joints=joint_rotations(rig),
        limits=list(dict.fromkeys((limit.quantity, limit.storey, limit.value) for limit in rig.model.limits)),
    )


def _role(channel: Channel, unit: str | None) -> ChannelInfo:
    return ChannelInfo(
        "input" if channel.input else "measure", channel.input or channel.measures or "", unit, channel.floor
    )


def _channel(rig: Rig, name: str, unit: str | None) -> ChannelInfo:
    own = rig.spec.channels[name]
    info = _role(own, unit)
    if limits := raw_limits(rig, name):
        low, high = sorted(end * own.scale for end in limits)
        info.range = low, high
    return info


def samples_message(channels: Sequence[str], rate: float, readings: Block, start: int) -> Samples:
    """The readings from sample `start` on."""
    first = max(start, readings.first)
    columns = dict(zip(channels, readings.values[first - readings.first :].T.tolist(), strict=True))
    return Samples(first, _times(first, readings.end - first, rate), columns)


def _times(first: int, size: int, rate: float) -> list[float]:
    return [sample / rate for sample in range(first, first + size)]


class MessageBuilder:
    def __init__(self, plan: Plan, pipeline: Pipeline) -> None:
        self._pipeline, model = pipeline, plan.rig.model if plan.rig.has_model else None
        self._extras = model.extras if model else ()
        self._virtual = model.virtual if model else ()
        self._states = [state.name for state in model.states] if model else []
        self._measures = [sensor.name for sensor in model.measures] if model else []
        self.width = 1 + (
            len(self._states) + len(self._measures) or len(plan.rig.channels)
        )  # numbers in a message, per sample
        self.refresh()

    def refresh(self, verdict: Grading | None = None) -> None:
        """Ask the filter for what is too slow to compute for every block. `verdict` is its final one."""
        verdict = verdict or self._pipeline.filter.verdict(final=False, wait=False)
        self.verdict = msgspec.convert(verdict, Verdict | None, from_attributes=True)
        self.modes = msgspec.convert(self._pipeline.filter.modes, list[Mode], from_attributes=True)
        self._refresh_parameters()

    def estimate(self, estimates: Estimates, stamp: float) -> EstimateBlock:
        """`estimates` must end at the filter's latest sample."""
        columns = estimates.mean.T.tolist()
        sd = list(map(math.sqrt, map(abs, estimates.variance[-1].tolist())))
        count, size = len(self._states), len(estimates)
        if size < SHORT_BLOCK:
            for parameter, column, spread in zip(self.parameters.values(), columns[count:], sd[count:], strict=True):
                parameter.mean, parameter.sd = column[-1], spread
        else:
            self._refresh_parameters()
        return EstimateBlock(
            self._pipeline.kind,
            estimates.first,
            _times(estimates.first, size, self._pipeline.rate),
            dict(zip(self._states, columns, strict=False)),
            dict(zip(self._measures, estimates.predicted.T.tolist(), strict=True)),
            dict(zip(self._states, sd, strict=False)),
            self.parameters,
            self.modes,
            stamp,
        )

    def extras(self, estimates: Estimates) -> Extras:
        values = dict(zip(self._extras, estimates.extras.T.tolist(), strict=True))
        sd = {channel.name: estimates.sd_of(channel.name).tolist() for channel in self._virtual}
        times = _times(estimates.first, len(estimates), self._pipeline.rate)
        return Extras(self._pipeline.kind, estimates.first, times, values, sd)

    def _refresh_parameters(self) -> None:
        found = self._pipeline.filter.parameters
        self.parameters = msgspec.convert(found, dict[str, Parameter], from_attributes=True)
        if self.verdict and self.verdict.grade == "unusable":  # it stands until the next
            for parameter in self.parameters.values():
                parameter.change, parameter.change_sd, parameter.sd_is_lower_bound = None, None, True
