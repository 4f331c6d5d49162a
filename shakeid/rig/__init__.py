"""Rig files: from text to checked objects."""

import copy
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import rig_configs
from daq.errors import InputError, suggest
from daq.units import si_unit
from estimator.errors import ModelError, Place
from estimator.estimates import Filter
from estimator.filters import FILTERS, filter_class
from estimator.model import Model
from replay.record import Record, Wanted
from shakeid.rig.dynamics import build_model, quantity_of
from shakeid.rig.schema import EquationsModel, RigFile, ShearFrame, Unknown
from shakeid.rig.text import RigText, read_rig_text
from shakeid.rig.validation import validate, validate_options

UPDATING_FILTER = "neumann"


class Rig:
    """A checked rig file. Programs may rely on `name`, `channels`, `filters` and `build_filter`."""

    def __init__(self, source: RigText) -> None:
        self.source = source
        self.spec = validate(RigFile, source)
        if isinstance(self.spec.model, ShearFrame | EquationsModel) and not self.spec.tests:
            _ = self.model  # checks it now
        for kind in self.spec.filters:
            self.options(kind)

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

    def build_filter(self, kind: str = "ekf", rate: float | None = None, *, seed: int = 0, **options: Any) -> Filter:
        """A compiled filter, ready for its first sample. `options` override the rig file's."""
        rate = self.spec.rate if rate is None else rate
        if rate is None or not 0 < rate < math.inf:
            raise self.error(("rate",), "a filter needs the sample rate. Give a positive 'rate', in Hz.")
        if kind == UPDATING_FILTER:
            raise self.error(("filters",), f"'{kind}' works on load tests, not on samples. Choose 'ekf' or another.")
        settings = self.options(kind, **options)
        with self.explaining():
            return filter_class(kind)(self.model, float(rate), settings, seed)

    @cached_property
    def model(self) -> Model:
        if not isinstance(self.spec.model, ShearFrame | EquationsModel):
            cure = "Run 'shakeid identify' on it with no record."
            raise self.error(("model", "type"), f"a {self.spec.model.type} is identified from its 'tests'. {cure}")
        with self.explaining():
            return build_model(self.spec)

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

    def with_parameters(self, parameters: Mapping[str, Unknown]) -> "Rig":
        """A copy in which these parameters have other priors."""
        rig = copy.copy(self)
        rig.spec = self.spec.model_copy(update={"parameters": {**self.spec.parameters, **parameters}})
        vars(rig).pop("model", None)
        return rig

    def open_record(self, paths: Sequence[Path]) -> Record:
        """The raw readings of this rig's channels in `paths`."""
        from replay.opening import open_record

        units = self.units
        wanted = [
            Wanted(name, channel.origin or name, units[name] if abs(channel.scale) == 1 else None)
            for name, channel in self.spec.channels.items()
        ]
        return open_record(paths, wanted, self.spec.rate)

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


def load_rig(rig: str | os.PathLike[str]) -> Rig:
    """Read and check a rig file, given its path or a shipped rig's name. A mistake in it raises `InputError`."""
    path, shipped = Path(rig), shipped_rigs()
    if not path.is_file():
        if str(rig) not in shipped:
            raise InputError(f"{rig}: no such rig file, and no shipped rig has this name. {suggest(str(rig), shipped)}")
        path = shipped[str(rig)]
    return Rig(read_rig_text(path))
