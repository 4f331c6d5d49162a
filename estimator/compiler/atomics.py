"""What kernels on several threads need to agree: atomic entries of an integer matrix, and calls of CPython's locks.

Every access is sequentially consistent, so it also publishes all that its thread wrote before.
"""

import platform
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from estimator.compiler.vectors import intrinsic

_X86 = platform.machine().lower() in ("x86_64", "amd64")
_POINTER, _INT = ir.IntType(8).as_pointer(), ir.IntType(32)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    matrix = context.make_array(kind)(context, builder, arguments[0])
    return cgutils.get_item_pointer(context, builder, kind, matrix, arguments[1:3])


@intrinsic
def _load(_: Any, matrix: Any, i: Any, j: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, arguments), "seq_cst", 8)

    return types.int64(matrix, types.intp, types.intp), generate


def _update(operation: str) -> Any:
    def typer(_: Any, matrix: Any, i: Any, j: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            address = _address(context, builder, signature, arguments)
            return builder.atomic_rmw(operation, address, arguments[3], "seq_cst")

        return types.int64(matrix, types.intp, types.intp, types.int64), generate

    return intrinsic(typer)


@intrinsic
def _pause(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if _X86:
            kind = ir.FunctionType(ir.VoidType(), [])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse2.pause"), [])
        return context.get_dummy_value()

    return types.none(), generate


def _lock_call(result: ir.Type, *more: ir.Constant) -> Any:
    def typer(_: Any, function: Any, lock: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            kind = ir.FunctionType(result, [_POINTER, *(value.type for value in more)])
            target, held = builder.inttoptr(arguments[0], kind.as_pointer()), builder.inttoptr(arguments[1], _POINTER)
            builder.call(target, [held, *more])
            return context.get_dummy_value()

        return types.none(types.int64, types.int64), generate

    return intrinsic(typer)


load: Callable[[Any, int, int], int] = _load
exchange: Callable[[Any, int, int, int], int] = _update("xchg")  # both return the entry as it was
subtract: Callable[[Any, int, int, int], int] = _update("sub")
pause: Callable[[], None] = _pause  # one turn of a spinning wait
# These take the addresses of PyThread_acquire_lock or PyThread_release_lock, and of a lock. They need no GIL.
acquire: Callable[[int, int], None] = _lock_call(_INT, _INT(1))
release: Callable[[int, int], None] = _lock_call(ir.VoidType())
