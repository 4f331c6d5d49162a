"""Typed states that Python and the kernels share.

A state is declared once, as a class. Kernels get a numpy record with that layout, Python gets an instance whose
attributes read and write the same bytes, and mypy checks the field names on both sides.
"""

from typing import Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

ALIGNMENT = 64  # bytes: a cache line
_PACK_BYTES = (64, 32)  # of wide packs, and of the others

Value = TypeVar("Value")
Inner = TypeVar("Inner", bound="Record")


class Field(Generic[Value]):
    def __init__(self, kind: Any, shape: tuple[int, ...] = ()) -> None:
        self.dtype = np.dtype((kind, tuple(max(size, 1) for size in shape)))  # numba has no empty fields

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: "Record", owner: type) -> Value:
        return instance.raw[self.name]

    def __set__(self, instance: "Record", value: ArrayLike) -> None:
        instance.raw[self.name] = value


def number() -> Field[float]:
    return Field("f8")


def integer() -> Field[int]:
    return Field("i8")


def numbers(*shape: int) -> Field[NDArray[np.float64]]:
    return Field("f8", shape)


def integers(*shape: int) -> Field[NDArray[np.int64]]:
    return Field("i8", shape)


class Part(Generic[Inner]):
    """A record within a record."""

    def __init__(self, kind: type[Inner]) -> None:
        self._kind, self.dtype = kind, kind.layout()

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: "Record", owner: type) -> Inner:
        part = vars(instance)[self.name] = self._kind(instance.raw[self.name])  # later reads find it there
        return part


class Record:
    """Fields lie in the order of their declaration, a base class's first."""

    def __init__(self, raw: Any) -> None:
        self.raw = raw

    @classmethod
    def layout(cls) -> np.dtype:
        """Each part starts on a whole pack, so that its first arrays suit vector instructions."""
        declared = [item for base in reversed(cls.__mro__) for item in vars(base).values()]
        fields, end = {}, 0
        for field in (item for item in declared if isinstance(item, Field | Part)):
            end += -end % next((size for size in _PACK_BYTES if field.dtype.itemsize % size == 0), 1)
            fields[field.name] = (field.dtype, end)
            end += field.dtype.itemsize
        kinds, offsets = zip(*fields.values(), strict=True)
        spec: Any = {"names": list(fields), "formats": kinds, "offsets": offsets, "itemsize": end + -end % ALIGNMENT}
        return np.dtype(spec, align=True)

    @classmethod
    def zeros(cls, layout: np.dtype) -> tuple[Self, NDArray[np.void]]:
        """A new record, and the array of one element that a kernel takes it as."""
        room = np.zeros(layout.itemsize + ALIGNMENT, np.uint8)
        array = room[-room.ctypes.data % ALIGNMENT :][: layout.itemsize].view(layout)
        return cls(array[0]), array
