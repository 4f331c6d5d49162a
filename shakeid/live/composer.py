"""Turns a pipeline's outputs into the messages of the published stream."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from daq.blocks import Block
from estimator.estimates import Estimates
from estimator.extras import extras
from shakeid.live.plan import Plan
from shakeid.messages import ChannelInfo, EstimateBlock, Extras, Meta, Mode, Parameter, Prior, Samples
from shakeid.pipeline import Pipeline
from shakeid.rig.schema import ShearFrame

SHORT_BLOCK = 8  # samples; for fewer, asking the filter for its full account would be most of the latency


def describe(plan: Plan, kinds: Sequence[str], pipeline: Pipeline) -> Meta:
    rig, units = plan.rig, plan.rig.units
    storeys = rig.spec.model.storeys if isinstance(rig.spec.model, ShearFrame) else []
    return Meta(
        run=plan.run,
        rig=rig.name,
        rate=pipeline.rate,
        source_rate=pipeline.source_rate,
        model=rig.spec.model.type,
        storeys=[storey.model_dump(exclude_none=True, warnings=False) for storey in storeys],
        channels={
            name: ChannelInfo("input" if c.input else "measure", c.input or c.measures or "", units[name], c.floor)
            for name, c in rig.spec.channels.items()
        },
        states={state.name: state.unit for state in rig.model.states},
        parameters={p.name: Prior(p.guess, p.sd, p.unit) for p in rig.model.parameters},
        extras=list(rig.model.extras),
        filters=list(kinds),
    )


class Composer:
    def __init__(self, plan: Plan, pipeline: Pipeline) -> None:
        self._pipeline, self._model = pipeline, plan.rig.model
        self._channels = plan.rig.channels
        self._states = [state.name for state in self._model.states]
        self._measures = [sensor.name for sensor in self._model.measures]
        self.width = 1 + len(self._states) + len(self._measures)  # numbers in an estimate message, per sample
        self.refresh()
        if self._model.extras:  # the first call prepares code, which must not happen between two samples
            self.extras(pipeline.filter.process(np.empty((0, len(self._channels)))))

    def refresh(self) -> None:
        """Ask the filter for what is too dear to ask for every block."""
        self.modes = msgspec.convert(self._pipeline.filter.modes, list[Mode], from_attributes=True)
        self._refresh_parameters()

    def estimate(self, estimates: Estimates, stamp: float) -> EstimateBlock:
        """`estimates` must end at the filter's latest sample."""
        columns = estimates.mean.T.tolist()
        sd = list(map(math.sqrt, map(abs, estimates.variance[-1].tolist())))
        count, size = len(self._states), len(columns[0])
        if size < SHORT_BLOCK:
            for parameter, column, spread in zip(self.parameters.values(), columns[count:], sd[count:], strict=True):
                parameter.mean, parameter.sd = column[-1], spread
        else:
            self._refresh_parameters()
        return EstimateBlock(
            self._pipeline.kind,
            estimates.first,
            self._times(estimates.first, size),
            dict(zip(self._states, columns, strict=False)),
            dict(zip(self._measures, estimates.predicted.T.tolist(), strict=True)),
            dict(zip(self._states, sd, strict=False)),
            self.parameters,
            self.modes,
            stamp,
        )

    def samples(self, readings: Block) -> Samples:
        columns = dict(zip(self._channels, readings.values.T.tolist(), strict=True))
        return Samples(readings.first, self._times(readings.first, len(readings.values)), columns)

    def extras(self, estimates: Estimates) -> Extras:
        values = {name: column.tolist() for name, column in extras(self._model, estimates).items()}
        return Extras(self._pipeline.kind, estimates.first, self._times(estimates.first, len(estimates)), values)

    def _times(self, first: int, size: int) -> list[float]:
        rate = self._pipeline.rate
        return [sample / rate for sample in range(first, first + size)]

    def _refresh_parameters(self) -> None:
        found = self._pipeline.filter.parameters
        self.parameters = msgspec.convert(found, dict[str, Parameter], from_attributes=True)
