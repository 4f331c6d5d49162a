"""Parquet, by pyarrow, a batch of rows at a time."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from replay.formats.errors import needed
from replay.formats.text.cells import stamp
from replay.names import split_unit
from replay.spool import Spool, Spooled
from replay.table import MAX_SENSORS, Column, Contents, Table, check_channels

_CELLS_AT_ONCE = 1 << 19


def read(path: Path) -> Contents:
    parquet = needed("pyarrow.parquet", "parquet", "Parquet files")
    with parquet.ParquetFile(path) as file:
        check_channels(len(schema := file.schema_arrow))
        readers = [_Reader(field) for field in schema]
        spool = Spool(len(readers), float)
        for batch in file.iter_batches(max(_CELLS_AT_ONCE // max(len(readers), 1), 1), use_threads=False):
            spool.append(np.column_stack([reader.numbers(batch[at]) for at, reader in enumerate(readers)]))
    for at, reader in enumerate(readers):
        reader.column.values, reader.column.labels = Spooled(spool, at, spool.rows), tuple(reader.labels)
    return Contents([Table([reader.column for reader in readers])])


class _Reader:
    """Of one column."""

    def __init__(self, field: Any) -> None:
        name, unit = split_unit(field.name)
        stated = {key.lower(): value.decode(errors="replace") for key, value in (field.metadata or {}).items()}
        self.column = Column(name, np.empty(0), stated.get(b"unit") or stated.get(b"units") or unit, (field.name,))
        self.column.named = not name.startswith("__index_level_")  # pandas' name for an index without one
        self.labels: dict[str, int] = {}

    def numbers(self, array: Any) -> NDArray[np.float64]:
        column, kind = self.column, str(array.type)
        if kind.startswith(("timestamp", "duration", "time")):
            column.is_stamp, column.unit = kind.startswith("time"), "s"
            whole = array.view("int32" if kind.startswith("time32") else "int64").cast("float64", safe=False)
            return whole.to_numpy(zero_copy_only=False) / {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[array.type.unit]
        if kind.startswith(("int", "uint", "float", "double", "halffloat", "decimal", "bool")):
            return array.cast("float64", safe=False).to_numpy(zero_copy_only=False)
        cells = array.to_pylist() if "string" in kind and not kind.startswith(("list", "struct", "map")) else []
        if not column.is_text and (column.is_stamp or (cells and stamp(str(cells[0])) is not None)):
            column.is_stamp = True
            return np.array([stamp(str(cell)) for cell in cells], dtype=float)
        column.is_text = True
        for cell in cells:
            if cell and len(self.labels) <= MAX_SENSORS:
                self.labels.setdefault(str(cell), len(self.labels))
        return np.array([self.labels.get(str(cell), np.nan) for cell in cells] or [np.nan] * len(array), dtype=float)
