"""Prints SymPy expressions as straight-line kernels."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import sympy
from sympy import Expr, Symbol
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from estimator.errors import ModelError

HEADER = """\
# Generated from a model's structure. estimator/kernels/model.pyi describes it.
from estimator.compiler.functions import *
from estimator.compiler.vectors import kernel
"""
MAX_PRODUCT = 8  # whole powers up to this are multiplied out


class _Printer(StrPrinter):
    def _print(self, expr: Any, **options: Any) -> str:
        if isinstance(expr, Expr) and expr.is_number and not expr.atoms(sympy.Function):
            value = complex(expr)
            if value.imag or not math.isfinite(value.real):
                raise ModelError("an expression divides by zero, or is not a finite real number.", ("model",))
            return repr(value.real)
        return str(super()._print(expr, **options))

    def _print_Pow(self, expr: Any, rational: bool = False) -> str:
        base, exponent = expr.args
        if exponent.is_negative:
            return f"(1.0/({self._print(base**-exponent)}))"
        if exponent.is_Integer and exponent <= MAX_PRODUCT:
            return f"({'*'.join([self.parenthesize(base, PRECEDENCE['Pow'])] * int(exponent))})"
        if exponent == sympy.S.Half:
            return f"sqrt({self._print(base)})"
        return f"power({self._print(base)}, {self._print(exponent)})"


class Module:
    """A generated module's source.

    A symbol's name is a vector's letter and an index: z3 is z[3]. Work that depends on the constants alone, such as
    1/mass, is moved into `constants()`, which appends its results to c.
    """

    def __init__(self, constants: Sequence[Symbol]) -> None:
        self._constants = list(constants)
        self._folded: dict[Expr, Symbol] = {}
        self._parts = [HEADER]
        self._print = _Printer().doprint

    def define(self, **values: object) -> None:
        self._parts.append("".join(f"{name} = {value!r}\n" for name, value in values.items()))

    def function(self, name: str, arguments: str, results: Iterable[Expr], target: str = "out") -> None:
        """Add `def name(arguments)`, which reads all that it needs and then sets `target[i]` to each result."""
        expressions = [self._fold(sympy.sympify(result)) for result in results]
        shared, reduced = sympy.cse(expressions, sympy.numbered_symbols("s"), order="none")
        read = sorted({symbol.name for expression in expressions for symbol in expression.free_symbols})
        lines = [f"{symbol} = {symbol[0]}[{symbol[1:]}]" for symbol in read]
        lines += [f"{symbol} = {self._print(expression)}" for symbol, expression in shared]
        lines += [f"{target}[{i}] = {self._print(expression)}" for i, expression in enumerate(reduced)]
        self._parts.append(
            f"@kernel\ndef {name}({arguments}):\n" + "".join(f"    {line}\n" for line in lines or ["pass"])
        )

    def source(self) -> str:
        names = "".join(f"{symbol}, " for symbol in self._constants)
        folded = "".join(f"{self._print(expression)}, " for expression in self._folded)
        ending = f"NC = {len(self._constants) + len(self._folded)}\n\ndef constants(values):\n"
        return "\n".join([*self._parts, f"{ending}    [{names}] = values\n    return [{names}{folded}]\n"])

    def _fold(self, expression: Expr) -> Expr:
        if not expression.args or expression.is_number:
            return expression
        if expression.free_symbols <= set(self._constants):
            return self._folded.setdefault(expression, Symbol(f"c{len(self._constants) + len(self._folded)}"))
        return expression.func(*map(self._fold, expression.args))
