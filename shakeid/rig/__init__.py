"""Rig files: from text to checked objects."""

import copy
import math
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import rig_configs
from daq.errors import InputError, suggest
from daq.units import si_unit
from estimator.compiler.cache import compiling_beside
from estimator.errors import ModelError, Place
from estimator.estimates import Array, Monitored
from estimator.filters import FILTERS, filter_class
from estimator.models.description import Model
from replay.record import Record, Wanted
from shakeid.rig.dynamics import build_model, quantity_of
from shakeid.rig.keys.hardware import Conditioning
from shakeid.rig.keys.simulation import SimulationSource
from shakeid.rig.limits import limits_of
from shakeid.rig.linear_schema import Building, Matrices
from shakeid.rig.schema import ONE_ROLE, DynamicModel, RigFile, Unknown
from shakeid.rig.text import RigText, read_rig_text, rig_text_of
from shakeid.rig.validation import validate, validate_options

if TYPE_CHECKING:
    from estimator.filters.monitored import MonitoredFilter
    from replay.channels.origins import Loaded, Origin
    from shakeid.rig.linear import LinearModel

UPDATING_FILTER = "neumann"


class Rig:
    """A checked rig file. Programs may rely on `name`, `channels`, `filters` and `build_filter`."""

    def __init__(self, source: RigText) -> None:
        self.source = source
        self.spec = validate(RigFile, source)
        self._correlation: tuple[tuple[float, ...], ...] = ()
        self._check_roles()
        if isinstance(self.spec.model, DynamicModel) and not self.spec.tests:
            _ = self.model  # checks it now
        with self.explaining():
            limits_of(self.spec)  # a beam or a truss builds no dynamic model
        for kind in self.spec.filters:
            self.options(kind)
        if self.spec.planned:
            self.playable()

    def _check_roles(self) -> None:
        spec = self.spec
        if not self.has_model and (spec.parameters or spec.filters or spec.tests or spec.limits.model_fields_set):
            raise self.error((), "'model' is missing. Add it.")
        for name in spec.virtual if spec.tests or not isinstance(spec.model, DynamicModel) else ():
            problem = "a virtual channel is estimated from a record, by a dynamic 'model' with no 'tests'."
            raise self.error(("channels", name, "virtual"), f"{problem} Remove the channel.")
        for name, channel in spec.every_channel.items() if self.has_model else ():
            if channel.input is None and channel.measures is None:
                raise self.error(("channels", name), f"{ONE_ROLE}.")

    @property
    def has_model(self) -> bool:
        """A rig with none is only acquired, recorded and shown."""
        return self.spec.model is not None

    @property
    def name(self) -> str:
        return self.spec.name or self.source.path.stem

    @property
    def channels(self) -> list[str]:
        """The channels' names, in the order of a row of readings."""
        return list(self.spec.channels)

    @property
    def filters(self) -> list[str]:
        """The filters that run unless others are asked for."""
        return list(self.spec.filters) or [UPDATING_FILTER if self.spec.tests else "ekf"]

    def build_filter(self, kind: str = "ekf", rate: float | None = None, seed: int = 0, **options: Any) -> Monitored:
        """A compiled filter, ready for its first sample. `options` override the rig file's."""
        return self._filter(replace(self.model, bandwidth=None), kind, rate, seed, options)

    def build_conditioned_filter(self, kind: str, rate: float, seed: int = 0) -> "MonitoredFilter":
        """A filter for readings that have passed the rig's band limit, and so hold no noise above it."""
        return self._filter(self.model, kind, rate, seed, {})

    def _filter(
        self, model: Model, kind: str, rate: float | None, seed: int, options: dict[str, Any]
    ) -> "MonitoredFilter":
        from estimator.filters.monitored import MonitoredFilter  # the process that records need not wait for numba
        from estimator.tuning.unknown_forces import with_fading

        rate = self.spec.rate if rate is None else rate
        if rate is None or not 0 < rate < math.inf:
            raise self.error(("rate",), "a filter needs the sample rate. Give a positive 'rate', in Hz.")
        if kind == UPDATING_FILTER:
            raise self.error(("filters",), f"'{kind}' works on load tests, not on samples. Choose 'ekf' or another.")
        settings = self.options(kind, **options)
        with self.explaining(), compiling_beside(model, MonitoredFilter.KERNELS):
            return MonitoredFilter(filter_class(kind)(with_fading(model), float(rate), settings, seed))

    @cached_property
    def model(self) -> Model:
        if self.spec.model is None:
            raise self.error((), "'model' is missing. Add it. Without one, use 'shakeid run' or 'shakeid modes'.")
        if not isinstance(self.spec.model, DynamicModel):
            cure = "Run 'shakeid identify' on it with no record."
            raise self.error(("model", "type"), f"a {self.spec.model.type} is identified from its 'tests'. {cure}")
        with self.explaining():
            return replace(build_model(self.spec, self.linear), correlation=self._correlation)

    @cached_property
    def linear(self) -> "LinearModel | None":
        """The matrices of a `matrices` or `building` model."""
        if not isinstance(self.spec.model, Matrices | Building):
            return None
        from shakeid.rig.linear import BuildingModel, MatrixModel  # they need scipy, which is slow to import

        with self.explaining():
            return (
                MatrixModel(self.spec, self.resolve) if self.spec.model.type == "matrices" else BuildingModel(self.spec)
            )

    @property
    def units(self) -> dict[str, str | None]:
        """Each channel's unit: its own, or SI where the model tells the quantity."""
        quantities = {name: quantity_of(self.spec, channel) for name, channel in self.spec.channels.items()}
        return {name: self.spec.channels[name].unit or (q and si_unit(q)) for name, q in quantities.items()}

    def options(self, kind: str, **overrides: Any) -> Any:
        """The checked options of one filter."""
        if kind not in (kinds := [*FILTERS, UPDATING_FILTER]):
            raise self.error(("filters", kind), f"unknown filter '{kind}'. {suggest(kind, kinds)}")
        given = (self.spec.filters.get(kind) or {}) | overrides
        if kind == UPDATING_FILTER:
            for key in given:
                raise self.error(("filters", kind, key), f"'{kind}' has no options. Remove '{key}'.")
            return None
        return validate_options(filter_class(kind).Options, given, self.source, ("filters", kind))

    def with_parameters(self, parameters: Mapping[str, Unknown], correlation: Array | None = None) -> "Rig":
        """A copy in which these parameters have other priors. `correlation` is that of all the rig's."""
        rig = self._with(parameters={**self.spec.parameters, **parameters})
        rig._correlation = () if correlation is None else tuple(map(tuple, correlation.tolist()))
        return rig

    def with_sensors(self, names: Collection[str]) -> "Rig":
        """A copy in which these virtual channels have ideal sensors."""
        if not names:
            return self
        rig = self._with()
        rig.spec = self.spec.with_sensors(names)
        return rig

    def playable(self) -> "Rig":
        """With every input known. It refuses a rig that no motion can be played through."""
        rig = self.with_sensors(self.spec.virtual)
        if not rig.model.inputs:
            problem = "no channel is an 'input', so no motion can drive the model."
            raise self.error(("channels",), f"{problem} Add one, with 'virtual: true' if it had no sensor.")
        if rig.model.massless or not rig.model.elements:
            cure = "Use a 'shear_frame', a 'building', or 'matrices' with 'drifts'."
            raise self.error(("model",), f"a prediction is of storeys' drifts, and this model has none to find. {cure}")
        return rig

    def check_planned(self) -> None:
        """Before a day's work, since a motion is not read until it is first predicted."""
        for index, motion in enumerate(self.spec.planned):
            for path in (path for path in map(self.resolve, motion.file) if not path.is_file()):
                raise self.error(("planned", index, "file"), f"there is no file {path}. Correct it, or remove this.")

    def as_planned(self) -> "Rig":
        """Without the damage and the faults that its simulation schedules."""
        if not isinstance(source := self.spec.source, SimulationSource):
            return self
        return self._with(source=source.model_copy(update={"damage": [], "faults": []}))

    def unconditioned(self) -> "Rig":
        return self._with(conditioning=Conditioning())

    def with_rate(self, rate: float | None) -> "Rig":
        return self._with(rate=rate)

    def with_model(self, model: DynamicModel) -> "Rig":
        return self._with(model=model)

    def _with(self, **sections: Any) -> "Rig":
        rig = copy.copy(self)
        rig.spec = self.spec.model_copy(update=sections)
        vars(rig).pop("model", None)
        vars(rig).pop("linear", None)
        return rig

    def open_record(self, paths: Sequence["Origin"]) -> Record:
        """The raw readings of this rig's channels in `paths`."""
        from replay.channels.assembly import open_record

        return open_record(self.load(paths), self.wanted, self.spec.rate)

    def load(self, paths: Sequence["Origin"]) -> list["Loaded"]:
        """What the files hold, when they are read as this rig's `reading` says."""
        from replay.channels.origins import load

        return load(paths, [each.options for each in self.spec.reading])

    @property
    def wanted(self) -> list[Wanted]:
        """The channels, as a request to a record's files."""
        units = self.units
        return [
            Wanted(
                name,
                channel.origin or name,
                units[name] if abs(channel.scale) == 1 else None,
                channel.input is None,
                channel.rate,
            )
            for name, channel in self.spec.channels.items()
        ]

    @property
    def files(self) -> list[Path]:
        """Those of its matrices and its load tests."""
        matrices = self.linear.files if self.linear else []
        return [*matrices, *(self.resolve(test.file) for test in self.spec.tests)]

    def resolve(self, path: str) -> Path:
        """A path written in the rig file."""
        return self.source.path.parent / Path(path).expanduser()

    def error(self, place: Place, message: str) -> InputError:
        return self.source.error(place, message)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Gives the estimator's refusals this rig's file and line."""
        try:
            yield
        except ModelError as error:
            raise self.error(error.place, str(error)) from None


def shipped_rigs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(rig_configs.__file__).parent.glob("*.yaml"))}


def load_rig(rig: str | os.PathLike[str] | Mapping[str, Any]) -> Rig:
    """Read and check a rig: a file's path, a shipped rig's name, or a dictionary. A mistake raises `InputError`."""
    if isinstance(rig, Mapping):
        return Rig(rig_text_of(rig))
    path, shipped = Path(rig), shipped_rigs()
    if not path.is_file():
        if str(rig) not in shipped:
            raise InputError(f"{rig}: no such rig file, and no shipped rig has this name. {suggest(str(rig), shipped)}")
        path = shipped[str(rig)]
    return Rig(read_rig_text(path))
