"""How kernels see a `Record`: its arrays are bare addresses, whose shapes the compiler knows.

Numba's own records build a whole array at every access, and allow negative indices. That was a third of the time
to compile. An array here takes `len`, and one index for each axis; `vectors.py` makes views of it.
"""

import functools
import hashlib
import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

_INDEX = ir.IntType(64)


class FieldType(types.Type):
    layout = "C"

    def __init__(self, dtype: types.Type, shape: tuple[int, ...]) -> None:
        self.dtype, self.shape, self.ndim = dtype, shape, len(shape)
        self.strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]  # in entries
        super().__init__(f"field({dtype}, {shape})")


class RecordType(types.Record):
    def __init__(self, layout: np.dtype) -> None:
        whole = from_dtype(layout)
        super().__init__([(name, field._asdict()) for name, field in whole.fields.items()], whole.size, whole.aligned)
        self.name = f"record({hashlib.sha256(self.name.encode()).hexdigest()[:16]})"  # numba prints it at every step

    def __repr__(self) -> str:
        return self.name

    def __reduce__(self) -> Any:
        return _record, (self.dtype,)


@functools.cache
def _record(layout: np.dtype) -> RecordType:
    return RecordType(layout)


def records(layout: np.dtype) -> types.Array:
    """The type of an array of records with this layout, for a kernel's signature."""
    return _record(layout)[::1]


register_model(RecordType)(models.RecordModel)


@register_model(FieldType)
class _FieldModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: FieldType) -> None:
        super().__init__(manager, kind, manager.lookup(kind.dtype).get_value_type().as_pointer())


@functools.cache
def _field(record: RecordType, name: str) -> types.Type | None:
    kind = record.typeof(name) if name in record.fields else None
    if isinstance(kind, types.NestedArray):
        return FieldType(kind.dtype, kind.shape)
    return _record(kind.dtype) if isinstance(kind, types.Record) else kind


@infer_getattr
class _Fields(AttributeTemplate):
    key = RecordType
    generic_resolve: Any = staticmethod(_field)


@lower_getattr_generic(RecordType)
def _get(context: Any, builder: Any, record: RecordType, value: Any, name: str) -> Any:
    kind = _field(record, name)
    address, held = builder.gep(value, [_INDEX(0), _INDEX(record.offset(name))], True), context.get_value_type(kind)
    if isinstance(kind, types.Number):
        return builder.load(builder.bitcast(address, held.as_pointer()))
    return builder.bitcast(address, held)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (field, kinds), (address, index) = signature.args[:2], arguments[:2]
    pairs = [(index, kinds)] if field.ndim == 1 else [(builder.extract_value(index, n), k) for n, k in enumerate(kinds)]
    for (index, kind), stride in zip(pairs, field.strides, strict=True):
        index = context.cast(builder, index, kind, types.intp)
        address = builder.gep(address, [builder.mul(index, _INDEX(stride)) if stride > 1 else index], True)
    return address


def _is_entry(field: types.Type, index: types.Type) -> bool:
    return isinstance(field, FieldType) and field.ndim == (len(index) if isinstance(index, types.BaseTuple) else 1)


@type_callable(operator.getitem)
def _type_read(_: Any) -> Any:
    return lambda field, index: field.dtype if _is_entry(field, index) else None


@lower_builtin(operator.getitem, FieldType, types.Any)
def _read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments))


@type_callable(operator.setitem)
def _type_write(_: Any) -> Any:
    return lambda field, index, value: types.none if _is_entry(field, index) else None


@lower_builtin(operator.setitem, FieldType, types.Any, types.Any)
def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    value = context.cast(builder, arguments[2], signature.args[2], signature.args[0].dtype)
    builder.store(value, _address(context, builder, signature, arguments))
    return context.get_dummy_value()


@type_callable(len)
def _type_length(_: Any) -> Any:
    return lambda field: types.intp if isinstance(field, FieldType) else None


@lower_builtin(len, FieldType)
def _length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _INDEX(signature.args[0].shape[0])
