"""What `modes` works on, and what it gives. docs/reference/results.md describes the JSON."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import msgspec

from estimator.estimates import Array, Mode
from estimator.modal.identification import MeasuredModes, measure_modes
from shakeid.output.display import html_of
from shakeid.output.provenance import Provenance
from shakeid.output.tables import console, mode_table, text_table

FORMAT = 1
MAX_SHAPE = 16  # channels whose shapes the terminal shows


@dataclass(frozen=True)
class Signals:
    """Readings, with the first `count` columns the inputs."""

    values: Array
    rate: float
    units: Mapping[str, str | None]  # by name, in the columns' order
    count: int
    notes: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return list(self.units)

    @property
    def inputs(self) -> Array:
        return self.values[:, : self.count]

    @property
    def responses(self) -> Array:
        return self.values[:, self.count :]

    def measure(self, band: tuple[float, float] | None = None) -> MeasuredModes:
        return measure_modes(self.responses, self.rate, self.inputs, band, names=self.names[self.count :])


@dataclass(frozen=True)
class MeasuredMode(Mode):
    share: float = 0.0  # of a response's variance, on average
    shape_sd: dict[str, float] = field(default_factory=dict)


class ModesResult(msgspec.Struct, kw_only=True):
    format: int = FORMAT
    rate: float
    samples: int
    inputs: list[str]
    channels: list[str]
    modes: list[MeasuredMode]
    reason: str | None  # why there are no modes
    tones: list[float]
    notes: list[str]
    provenance: Provenance | None = None

    def summary(self) -> str:
        driven = f"driven by {', '.join(self.inputs)}" if self.inputs else "with no input"
        channels = f"{len(self.channels)} response{'s' * (len(self.channels) > 1)}"
        return f"{self.samples / self.rate:.4g} s at {self.rate:.6g} Hz: {channels}, {driven}."

    def _repr_html_(self) -> str:
        return html_of(self)

    def remarks(self) -> list[str]:
        listed = ", ".join(f"{tone:.4g}" for tone in self.tones)
        tones = [f"Peaks at {listed} Hz are steady tones or harmonics, not modes."] * bool(self.tones and self.modes)
        return [*self.notes, *tones]


def percent(share: float) -> str:
    return f"{100 * share:.0f}" if share >= 0.1 else f"{100 * share:.2g}"


def print_modes(result: ModesResult) -> None:
    out = console()
    out.print(result.summary())
    if result.modes:
        out.print(mode_table(result.modes, "share, %", [percent(mode.share) for mode in result.modes]))
    else:
        out.print(f"No modes. {result.reason}")
    if result.modes and 1 < len(result.modes[0].shape) <= MAX_SHAPE and len(result.modes) <= (out.width - 16) // 8:
        numbers = range(1, len(result.modes) + 1)
        rows = ([name, *(f"{mode.shape[name]:.2f}" for mode in result.modes)] for name in result.modes[0].shape)
        out.print(text_table(["shape", *map(str, numbers)], rows, numbers))
    for remark in result.remarks():
        out.print(remark)
