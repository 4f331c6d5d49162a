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
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 4  # one AVX register; narrower machines use two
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
    return njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def routine(function: Function) -> Function:
    """A kernel that may stay a function of its own. LLVM's time grows much faster than a function's length."""
    return njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def spliced(function: Function) -> Function:
    """An outer step that is pasted into its caller. Every level of calls optimises all the code below it again."""
    return njit(inline="always", **_OPTIONS)(function)


def entry(signature: Any) -> Callable[[Function], Function]:
    """Compiles, and caches on disk, a function that Python calls. Nothing checks the arguments against `signature`."""

    def compile_now(function: Function) -> Function:
        return njit(signature, cache=True, **_OPTIONS)(function).get_overload(signature)

    return compile_now


def padded(count: int) -> int:
    """`count`, rounded up to whole packs."""
    return max(-(-count // LANES), 1) * LANES


class Vector(Protocol):
    """Numbers or packs by index, with no bounds check. A one-dimensional array will do."""

    def __getitem__(self, index: int, /) -> Any: ...
    def __setitem__(self, index: int, value: Any, /) -> None: ...


class PackType(types.Type):
    def __init__(self) -> None:
        super().__init__("pack")


class VectorType(types.Type):
    def __init__(self, element: types.Type) -> None:
        self.element = element
        super().__init__(f"vector({element})")


pack = PackType()


@register_model(PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: PackType) -> None:
        super().__init__(manager, kind, PACK)


@register_model(VectorType)
class _VectorModel(models.StructModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, [("data", types.CPointer(types.float64)), ("stride", types.intp)])


def _vector(context: Any, builder: Any, kind: VectorType, data: Any, stride: Any) -> Any:
    made = context.make_helper(builder, kind)
    made.data, made.stride = data, stride
    return made._getvalue()


def _slice(array: Any, element: types.Type, *indices: Any, along: int) -> Any:
    """The typing and code of a view of a C-ordered array, running `along` one axis from `indices` on the others."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        held = context.make_array(array)(context, builder, arguments[0])
        strides = [builder.ashr(size, size.type(3)) for size in cgutils.unpack_tuple(builder, held.strides)]
        strides[-1] = strides[-1].type(LANES if element == pack else 1)
        stride, data = strides.pop(along), held.data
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


@intrinsic(prefer_literal=True)
def _scratch(_: Any, size: Any, like: Any) -> Any:
    if not isinstance(size, types.IntegerLiteral):
        return None
    element = pack if like == pack else types.float64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():
            room = builder.alloca(ir.ArrayType(context.get_value_type(element), max(size.literal_value, 1)))
        stride = context.get_constant(types.intp, LANES if element == pack else 1)
        return _vector(context, builder, signature.return_type, builder.bitcast(room, DOUBLE.as_pointer()), stride)

    return VectorType(element)(size, like), generate


@intrinsic
def _total(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = [builder.extract_element(arguments[0], ir.IntType(32)(lane)) for lane in range(LANES)]
        while len(parts) > 1:
            parts = [builder.fadd(a, b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        return parts[0]

    return types.float64(pack), generate


view: Callable[[Any], Vector] = _view  # a 1-D array's numbers
row: Callable[[Any, int], Vector] = _row  # the numbers of a matrix's row i
packs: Callable[[Any], Vector] = _packs  # a 1-D array, pack by pack
row_packs: Callable[[Any, int], Vector] = _row_packs  # a matrix's row i, pack by pack
columns: Callable[[Any, int], Vector] = _columns  # pack k of every row: LANES columns of a matrix, side by side
scratch: Callable[[int, Any], Vector] = _scratch  # unset stack room for a constant count of things like the second
total: Callable[[Any], float] = _total  # the sum of a pack's lanes


def as_element(context: Any, builder: Any, value: Any, kind: types.Type, element: types.Type) -> Any:
    """`value` as a float, or as a pack; a number fills every lane."""
    if kind == pack:
        return value
    value = context.cast(builder, value, kind, types.float64)
    if element != pack:
        return value
    first = builder.insert_element(PACK(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    vector = context.make_helper(builder, kind, arguments[0])
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    address = builder.gep(vector.data, [builder.mul(index, vector.stride)], inbounds=True)
    return builder.bitcast(address, context.get_value_type(kind.element).as_pointer())


@type_callable(operator.getitem)
def _type_read(_: Any) -> Any:
    return lambda vector, index: vector.element if isinstance(vector, VectorType) else None


@lower_builtin(operator.getitem, VectorType, types.Integer)
def _read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments), align=8)


@type_callable(operator.setitem)
def _type_write(_: Any) -> Any:
    def typer(vector: Any, index: Any, value: Any) -> Any:
        return types.none if isinstance(vector, VectorType) and (value != pack or vector.element == pack) else None

    return typer


@lower_builtin(operator.setitem, VectorType, types.Integer, types.Any)
def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    value = as_element(context, builder, arguments[2], signature.args[2], signature.args[0].element)
    builder.store(value, _address(context, builder, signature, arguments), align=8)
    return context.get_dummy_value()


def _arithmetic(function: Any, instruction: str) -> None:
    @type_callable(function)
    def _type(_: Any) -> Any:
        return lambda a, b: pack if pack in (a, b) else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = (as_element(context, builder, *pair, pack) for pair in zip(arguments, signature.args, strict=True))
        return getattr(builder, instruction)(a, b, flags=("contract",))

    for operands in ((PackType, PackType), (PackType, types.Number), (types.Number, PackType)):
        lower_builtin(function, *operands)(lower)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _arithmetic(getattr(operator, _name), _instruction)
    _arithmetic(getattr(operator, f"i{_name}"), _instruction)


@type_callable(operator.neg)
def _type_negate(_: Any) -> Any:
    return lambda a: pack if a == pack else None


@lower_builtin(operator.neg, PackType)
def _negate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.fneg(arguments[0])
