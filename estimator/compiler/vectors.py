"""What kernels are written with: vectors of numbers, or of packs of numbers that one instruction handles together.

A kernel written against `Vector` serves one state, or `LANES` of them at once: columns of a covariance, sigma points
or particles. LLVM does not vectorise short loops of constant length by itself, so packs say it outright.
"""

import operator
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numba
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import lower_builtin, models, register_model, type_callable

from estimator.compiler.fields import FieldType
from estimator.compiler.passes import EntryCompiler, InnerCompiler

LANES = 4  # one AVX register; narrower machines use two
# A covariance is worked on in square tiles, whose rows are the processor's widest packs. Results do not depend on it.
TILE = 8 if "+avx512f" in (numba.config.CPU_FEATURES or get_host_cpu_features()) else 4  # type: ignore[attr-defined]
DOUBLE = ir.DoubleType()
PACK = ir.VectorType(DOUBLE, LANES)

# The hints of these two describe neither their private options nor what kernels see.
njit: Any = numba.njit
intrinsic: Any = extending.intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime, a kernel that tried to allocate would not compile. Of the fast-math flags only `contract`
# is safe: the others delete NaN tests or reorder sums.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compiles a function that only other kernels call. Its `py_func` still runs on numpy arrays."""
    return njit(no_cpython_wrapper=True, forceinline=True, pipeline_class=InnerCompiler, **_OPTIONS)(function)


def routine(function: Function) -> Function:
    """A kernel that may stay a function of its own. LLVM's time grows much faster than a function's length."""
    return njit(no_cpython_wrapper=True, pipeline_class=InnerCompiler, **_OPTIONS)(function)


def spliced(function: Function) -> Function:
    """An outer step that is pasted into its caller. Every level of calls optimises all the code below it again."""
    return njit(inline="always", **_OPTIONS)(function)


def entry(signature: Any, *, nogil: bool = False) -> Callable[[Function], Function]:
    """Compiles, and caches on disk, a function that Python calls. Nothing checks the arguments against `signature`."""

    def compile_now(function: Function) -> Function:
        compiled = njit(signature, cache=True, nogil=nogil, pipeline_class=EntryCompiler, **_OPTIONS)(function)
        return compiled.get_overload(signature)

    return compile_now


def padded(count: int, lanes: int = LANES) -> int:
    """`count`, rounded up to whole packs."""
    return max(-(-count // lanes), 1) * lanes


class Vector(Protocol):
    """Numbers or packs by index, with no bounds check. A one-dimensional array will do."""

    def __getitem__(self, index: int, /) -> Any: ...
    def __setitem__(self, index: int, value: Any, /) -> None: ...


class PackType(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"pack{lanes}")


class VectorType(types.Type):
    def __init__(self, element: types.Type) -> None:
        self.element = element
        super().__init__(f"vector({element})")


pack, wide_pack = PackType(LANES), PackType(TILE)


def _lanes(element: types.Type) -> int:
    return element.lanes if isinstance(element, PackType) else 1


@register_model(PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: PackType) -> None:
        super().__init__(manager, kind, ir.VectorType(DOUBLE, kind.lanes))


@register_model(VectorType)
class _VectorModel(models.StructModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, [("data", types.CPointer(types.float64)), ("stride", types.intp)])


def _vector(context: Any, builder: Any, kind: VectorType, data: Any, stride: Any) -> Any:
    return builder.insert_value(builder.insert_value(context.get_value_type(kind)(ir.Undefined), data, 0), stride, 1)


def _slice(array: Any, element: types.Type, *indices: Any, along: int) -> Any:
    """The typing and code of a view of a C-ordered array, running `along` one axis from `indices` on the others."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(array, FieldType):
            data, strides = arguments[0], [context.get_constant(types.intp, size) for size in array.strides]
        else:
            held = context.make_array(array)(context, builder, arguments[0])
            sizes = cgutils.unpack_tuple(builder, held.strides)
            data, strides = held.data, [builder.ashr(size, size.type(3)) for size in sizes]
        strides[-1] = strides[-1].type(_lanes(element))
        stride = strides.pop(along)
        for index, step in zip(arguments[1:], strides, strict=True):
            data = builder.gep(data, [builder.mul(index, step)])
        return _vector(context, builder, signature.return_type, data, stride)

    if array.dtype == types.float64 and array.layout == "C" and array.ndim == len(indices) + 1:
        return VectorType(element)(array, *[types.intp] * len(indices)), generate
    return None


@intrinsic
def _view(_: Any, array: Any) -> Any:
    return _slice(array, types.float64, along=0)


@intrinsic
def _row(_: Any, matrix: Any, i: Any) -> Any:
    return _slice(matrix, types.float64, i, along=1)


@intrinsic
def _packs(_: Any, array: Any) -> Any:
    return _slice(array, pack, along=0)


@intrinsic
def _row_packs(_: Any, matrix: Any, i: Any) -> Any:
    return _slice(matrix, pack, i, along=1)


@intrinsic
def _columns(_: Any, matrix: Any, k: Any) -> Any:
    return _slice(matrix, pack, k, along=0)


@intrinsic
def _wide_packs(_: Any, array: Any) -> Any:
    return _slice(array, wide_pack, along=0)


@intrinsic
def _wide_row(_: Any, matrix: Any, i: Any) -> Any:
    return _slice(matrix, wide_pack, i, along=1)


@intrinsic
def _wide_columns(_: Any, matrix: Any, k: Any) -> Any:
    return _slice(matrix, wide_pack, k, along=0)


@intrinsic
def _transpose(_: Any, source: Any, a: Any, target: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def addresses(n: int) -> list[Any]:
            first = builder.mul(arguments[n + 1], arguments[n + 1].type(TILE))
            indices = (builder.add(first, first.type(i)) for i in range(TILE))
            return [_entry(context, builder, signature.args[n], arguments[n], index) for index in indices]

        rows = [builder.load(address, align=8) for address in addresses(0)]
        for gap in (1, 2, 4)[: TILE.bit_length() - 1]:  # each round swaps the off-diagonal blocks of this size
            for i in (i for i in range(TILE) if not i & gap):
                low = [TILE + m - gap if m & gap else m for m in range(TILE)]
                masks = (ir.VectorType(ir.IntType(32), TILE)([m + shift for m in low]) for shift in (0, gap))
                rows[i], rows[i + gap] = [builder.shuffle_vector(rows[i], rows[i + gap], mask) for mask in masks]
        for value, address in zip(rows, addresses(2), strict=True):
            builder.store(value, address, align=8)
        return context.get_dummy_value()

    if source.element == target.element == wide_pack:
        return types.none(source, types.intp, target, types.intp), generate
    return None


@intrinsic(prefer_literal=True)
def _scratch(_: Any, size: Any, like: Any) -> Any:
    if not isinstance(size, types.IntegerLiteral):
        return None
    element = like if isinstance(like, PackType) else types.float64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():
            room = builder.alloca(ir.ArrayType(context.get_value_type(element), max(size.literal_value, 1)))
        stride = context.get_constant(types.intp, _lanes(element))
        return _vector(context, builder, signature.return_type, builder.bitcast(room, DOUBLE.as_pointer()), stride)

    return VectorType(element)(size, like), generate


@intrinsic
def _across(_: Any, vector: Any, start: Any, like: Any) -> Any:
    element = vector.element if like == pack else pack

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        step, stride = (context.get_constant(types.intp, _lanes(e)) for e in (vector.element, element))
        data = builder.gep(builder.extract_value(arguments[0], 0), [builder.mul(arguments[1], step)])
        return _vector(context, builder, signature.return_type, data, stride)

    return VectorType(element)(vector, types.intp, like), generate


@intrinsic
def _per_pack(_: Any, like: Any) -> Any:
    return types.intp(like), lambda context, *_: context.get_constant(types.intp, 1 if like == pack else LANES)


@intrinsic
def _is_zero(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.false_bit if value == pack else builder.fcmp_ordered("==", arguments[0], DOUBLE(0))

    return types.boolean(value), generate


@intrinsic
def _total(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = [builder.extract_element(arguments[0], ir.IntType(32)(lane)) for lane in range(value.lanes)]
        while len(parts) > 1:
            parts = [builder.fadd(a, b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        return parts[0]

    return types.float64(value), generate


view: Callable[[Any], Vector] = _view  # a 1-D array's numbers
row: Callable[[Any, int], Vector] = _row  # the numbers of a matrix's row i
packs: Callable[[Any], Vector] = _packs  # a 1-D array, pack by pack
row_packs: Callable[[Any, int], Vector] = _row_packs  # a matrix's row i, pack by pack
columns: Callable[[Any, int], Vector] = _columns  # pack k of every row: LANES columns of a matrix, side by side
wide_packs: Callable[[Any], Vector] = _wide_packs  # those three again, with packs of TILE numbers
wide_row: Callable[[Any, int], Vector] = _wide_row
wide_columns: Callable[[Any, int], Vector] = _wide_columns
# `transpose(source, a, target, b)` turns tile a of one vector of wide packs into tile b of another.
transpose: Callable[[Vector, int, Vector, int], None] = _transpose
scratch: Callable[[int, Any], Vector] = _scratch  # unset stack room for a constant count of things like the second
# A kernel that serves one state can fill the lanes with neighbouring entries. `across(vector, start, like)` is a
# vector with no gaps, from `start` on: as it is if `like` is a pack, and otherwise `per_pack(like)` entries at a time.
across: Callable[[Vector, int, Any], Vector] = _across
per_pack: Callable[[Any], int] = _per_pack
is_zero: Callable[[Any], bool] = _is_zero  # of a number; a pack never counts as zero
total: Callable[[Any], float] = _total  # the sum of a pack's lanes


def as_element(context: Any, builder: Any, value: Any, kind: types.Type, element: types.Type) -> Any:
    """`value` as a float, or as a pack; a number fills every lane."""
    if isinstance(kind, PackType):
        return value
    value = context.cast(builder, value, kind, types.float64)
    if not isinstance(element, PackType):
        return value
    first = builder.insert_element(context.get_value_type(element)(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), element.lanes)(None))


def _entry(context: Any, builder: Any, kind: VectorType, vector: Any, index: Any) -> Any:
    data, stride = (builder.extract_value(vector, n) for n in range(2))
    address = builder.gep(data, [builder.mul(index, stride)], inbounds=True)
    return builder.bitcast(address, context.get_value_type(kind.element).as_pointer())


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return _entry(context, builder, signature.args[0], arguments[0], index)


@type_callable(operator.getitem)
def _type_read(_: Any) -> Any:
    return lambda vector, index: vector.element if isinstance(vector, VectorType) else None


@lower_builtin(operator.getitem, VectorType, types.Integer)
def _read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments), align=8)


@type_callable(operator.setitem)
def _type_write(_: Any) -> Any:
    def typer(vector: Any, index: Any, value: Any) -> Any:
        fits = isinstance(vector, VectorType) and (value == vector.element or not isinstance(value, PackType))
        return types.none if fits else None

    return typer


@lower_builtin(operator.setitem, VectorType, types.Integer, types.Any)
def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    value = as_element(context, builder, arguments[2], signature.args[2], signature.args[0].element)
    builder.store(value, _address(context, builder, signature, arguments), align=8)
    return context.get_dummy_value()


def _arithmetic(function: Any, instruction: str) -> None:
    @type_callable(function)
    def _type(_: Any) -> Any:
        return lambda a, b: max(a, b, key=_lanes) if len({_lanes(a), _lanes(b)} - {1}) == 1 else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        a, b = (as_element(context, builder, *pair, signature.return_type) for pair in pairs)
        return getattr(builder, instruction)(a, b, flags=("contract",))

    for operands in ((PackType, PackType), (PackType, types.Number), (types.Number, PackType)):
        lower_builtin(function, *operands)(lower)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _arithmetic(getattr(operator, _name), _instruction)
    _arithmetic(getattr(operator, f"i{_name}"), _instruction)


@type_callable(operator.neg)
def _type_negate(_: Any) -> Any:
    return lambda a: a if isinstance(a, PackType) else None


@lower_builtin(operator.neg, PackType)
def _negate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.fneg(arguments[0])
