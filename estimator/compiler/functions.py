"""The functions that generated code calls. Each takes numpy arrays in Python, and numbers or packs in a kernel."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, register_jitable, type_callable

from estimator.compiler.vectors import LANES, PACK, as_element, pack

Emit = Callable[..., Any]  # (context, builder, *operands) to the result, all numbers or all packs


def _define(in_numpy: Callable[..., Any], emit: Emit, arity: int = 1) -> Callable[..., Any]:
    def function(*operands: Any) -> Any:
        return in_numpy(*operands)

    def result(*operands: Any) -> Any:
        return pack if pack in operands else types.float64

    type_callable(function)(lambda _: (lambda a: result(a)) if arity == 1 else (lambda a, b: result(a, b)))

    @lower_builtin(function, *[types.Any] * arity)
    def _lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return emit(context, builder, *(as_element(context, builder, *pair, signature.return_type) for pair in pairs))

    return function


def _instruction(name: str) -> Emit:
    def emit(context: Any, builder: Any, a: Any) -> Any:
        symbol = f"llvm.{name}.{f'v{LANES}' if a.type == PACK else ''}f64"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, ir.FunctionType(a.type, [a.type]), symbol), [a]
        )

    return emit


def _lane_by_lane(scalar: Callable[..., float]) -> Emit:
    def emit(context: Any, builder: Any, *operands: Any) -> Any:
        call = context.get_function(scalar, types.float64(*[types.float64] * len(operands)))
        if operands[0].type != PACK:
            return call(builder, operands)
        result = PACK(ir.Undefined)
        for lane in map(ir.IntType(32), range(LANES)):
            value = call(builder, [builder.extract_element(operand, lane) for operand in operands])
            result = builder.insert_element(result, value, lane)
        return result

    return emit


def _choice(comparison: str) -> Emit:
    return lambda context, builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _signum(context: Any, builder: Any, a: Any) -> Any:
    zero = a.type(None)
    above, below = (builder.uitofp(builder.fcmp_ordered(comparison, a, zero), a.type) for comparison in "><")
    return builder.fsub(above, below)


sqrt = _define(np.sqrt, _instruction("sqrt"))
absolute = _define(np.abs, _instruction("fabs"))
signum = _define(np.sign, _signum)
maximum = _define(np.maximum, _choice(">"), arity=2)
minimum = _define(np.minimum, _choice("<"), arity=2)
power = _define(np.power, _lane_by_lane(math.pow), arity=2)
sin = _define(np.sin, _lane_by_lane(math.sin))
cos = _define(np.cos, _lane_by_lane(math.cos))
tan = _define(np.tan, _lane_by_lane(math.tan))
asin = _define(np.arcsin, _lane_by_lane(math.asin))
acos = _define(np.arccos, _lane_by_lane(math.acos))
atan = _define(np.arctan, _lane_by_lane(math.atan))
sinh = _define(np.sinh, _lane_by_lane(math.sinh))
cosh = _define(np.cosh, _lane_by_lane(math.cosh))
tanh = _define(np.tanh, _lane_by_lane(math.tanh))
exp = _define(np.exp, _lane_by_lane(math.exp))
log = _define(np.log, _lane_by_lane(math.log))


@register_jitable(error_model="numpy", forceinline=True, _nrt=False)
def soft_sign(a: Any, width: Any) -> Any:
    """sign(a), smoothed over `width`. A width of zero gives the sign itself."""
    return a / sqrt(a * a + width * width + 1e-200)


@register_jitable(error_model="numpy", forceinline=True, _nrt=False)
def soft_sign_slope(a: Any, width: Any) -> Any:
    """Its derivative in `a`. A width of zero gives zero."""
    square = a * a + width * width + 1e-200
    return width * width / square / sqrt(square)
