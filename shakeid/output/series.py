"""Named columns of equal length, as the library hands them to a notebook."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from daq.errors import InputError, suggest
from estimator.estimates import Array, Estimates
from estimator.models.description import Model
from shakeid.output.display import html_of

if TYPE_CHECKING:
    from shakeid.output.blocks import Output

MAX_KEPT = 512 * 2**20  # bytes of estimates that a result holds


class Columns(Mapping[str, Array]):
    """A dictionary of arrays, the first being `time` in s. `units` and `notes` say what is known of them."""

    def __init__(self, arrays: dict[str, Array], units: dict[str, str | None], rate: float, notes: list[str]) -> None:
        self._arrays, self.units, self.rate, self.notes = arrays, units, rate, notes

    def __getitem__(self, name: str) -> Array:
        if name not in self._arrays:
            raise KeyError(f"There is no column '{name}'. {suggest(str(name), self._arrays)}")
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __repr__(self) -> str:
        return f"<{len(self['time'])} samples at {self.rate:.6g} Hz of {', '.join(self)}>"

    def to_frame(self) -> Any:
        """A pandas DataFrame, with `units` in its `attrs`."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame() needs pandas: pip install pandas. dict(…) gives plain arrays.") from None
        frame = pandas.DataFrame(self._arrays)
        frame.attrs["units"] = dict(self.units)
        return frame

    def _repr_html_(self) -> str:
        return html_of(self)


class KeptEstimates(Mapping[str, Columns]):
    """Every sample's estimates, by filter. Past `MAX_KEPT` none are kept, so that a long record still fits."""

    folder = None

    def __init__(self, model: Model | None = None) -> None:
        self._model, self._bytes = model, 0
        self._parts: dict[str, list[Estimates]] = {}
        self._whole: dict[str, Columns] = {}

    @property
    def complete(self) -> bool:
        return self._bytes <= MAX_KEPT

    def add(self, kind: str, output: "Output") -> None:
        part, parts = output.estimates, self._parts.setdefault(kind, [])
        if len(part) and part.first == 0:  # another pass
            self._bytes -= sum(map(_size, parts))
            parts.clear()
        self._bytes += _size(part)
        parts.append(part)
        if not self.complete:
            for parts in self._parts.values():
                parts.clear()

    def __getitem__(self, kind: str) -> Columns:
        if kind not in self._parts or not self._model:
            raise KeyError(f"There are no estimates of '{kind}'. This result has: {', '.join(self) or 'none'}.")
        if not self.complete:
            cure = "Write them to a file with 'shakeid identify --estimates', or identify a shorter stretch."
            raise InputError(f"The estimates take over {MAX_KEPT >> 20} MiB, and were not kept. {cure}")
        if kind not in self._whole:
            self._whole[kind] = _joined(self._parts[kind], self._model)
            self._parts[kind] = []
        return self._whole[kind]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)


def _size(part: Estimates) -> int:
    return part.mean.nbytes + part.variance.nbytes + part.predicted.nbytes + 2 * part.extras.nbytes


def _joined(parts: list[Estimates], model: Model) -> Columns:
    from shakeid.output.export.spool import rows_of
    from shakeid.output.export.writers import columns_of

    columns = columns_of(model)
    rows = np.vstack([rows_of(part) for part in parts if len(part)])
    arrays = {name: rows[:, column.place] for name, column in columns.items()}
    return Columns(arrays, {name: column.unit or None for name, column in columns.items()}, parts[0].rate, [])
