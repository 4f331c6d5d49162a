"""Prints SymPy expressions as straight-line kernels."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import sympy
from sympy import Expr, Symbol
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from estimator.compiler.linearisation import room_for
from estimator.compiler.vectors import LANES, padded
from estimator.errors import ModelError
from estimator.models.description import Product

HEADER = """\
# Generated from a model's structure. estimator/kernels/model.pyi describes it.
import numpy as np
from estimator.compiler.functions import *
from estimator.compiler.vectors import kernel, routine, scratch
"""
LONG_SUM = 6  # terms; from here a sum is taken in halves, so that each addition need not wait for the last
MAX_PRODUCT = 8  # whole powers up to this are multiplied out


class _Printer(StrPrinter):
    def _print(self, expr: Any, **options: Any) -> str:
        if isinstance(expr, Expr) and expr.is_number and not expr.atoms(sympy.Function):
            value = complex(expr)
            if value.imag or not math.isfinite(value.real):
                raise ModelError("an expression divides by zero, or is not a finite real number.", ("model",))
            return repr(value.real)
        return str(super()._print(expr, **options))

    def _print_Add(self, expr: Any, order: Any = None) -> str:
        if len(terms := expr.as_ordered_terms()) < LONG_SUM:
            return str(super()._print_Add(expr, order))
        halves = terms[: len(terms) // 2], terms[len(terms) // 2 :]
        return " + ".join(f"({self._print(sympy.Add(*half))})" for half in halves)

    def _print_Pow(self, expr: Any, rational: bool = False) -> str:
        base, exponent = expr.args
        if exponent.is_negative:
            return f"(1.0/({self._print(base**-exponent)}))"
        if exponent.is_Integer and exponent <= MAX_PRODUCT:
            return f"({'*'.join([self.parenthesize(base, PRECEDENCE['Pow'])] * int(exponent))})"
        if exponent == sympy.S.Half:
            return f"sqrt({self._print(base)})"
        return f"power({self._print(base)}, {self._print(exponent)})"


def whole_packs(rows: Sequence[int]) -> str:
    """The start and end of a range that holds these rows, as two arguments."""
    return f"{min(rows) // LANES * LANES}, {padded(max(rows) + 1)}"


class Module:
    """A generated module's source.

    A symbol's name is a vector's letter and an index: z3 is z[3]. Work that depends on the constants alone, such as
    1/mass, is moved into `constants()`, which appends its results to c. The letters m and g stand for
    the rows of the model's product and the entries of its matrix, which a function computes if it needs them.
    """

    def __init__(self, constants: Sequence[Symbol], product: Product | None = None) -> None:
        self._product = product
        self._public: list[str] = []  # the functions of (z, u, c, out)
        self._constants = list(constants)
        self._folded: dict[Expr, Symbol] = {}
        self._parts = [HEADER]
        self._print = _Printer().doprint

    def define(self, **values: object) -> None:
        self._parts.append("".join(f"{name} = {value!r}\n" for name, value in values.items()))

    def table(self, name: str, indices: Sequence[object]) -> None:
        self._parts.append(f"{name} = np.array({indices!r}, dtype=np.intp)\n")

    def function(
        self,
        name: str,
        arguments: str,
        results: Iterable[Expr],
        *,
        before: Sequence[str] = (),
        start: int = 0,
        public: bool = True,
    ) -> None:
        """Add `def name(arguments)`: the lines `before`, and then `out[start + i]` is set to each result."""
        expressions = [self._fold(sympy.sympify(result)) for result in results]
        shared, reduced = sympy.cse(expressions, sympy.numbered_symbols("s"), order="none")
        read = sorted({symbol.name for expression in expressions for symbol in expression.free_symbols})
        lines = list(before)
        if self._product and (rows := [int(symbol[1:]) for symbol in read if symbol[0] == "m"]):
            lines += [f"m = scratch({padded(self._product.rows)}, z[0])", f"multiply(z, u, c, {whole_packs(rows)}, m)"]
        # Code with loops in it is compiled once, not again at each call.
        kind = "routine" if any(line.startswith(("multiply", "differentiate")) for line in lines) else "kernel"
        lines += [
            f"{symbol} = " + (f"matrix_entry(z, c, {symbol[1:]})" if symbol[0] == "g" else f"{symbol[0]}[{symbol[1:]}]")
            for symbol in read
        ]
        lines += [f"{symbol} = {self._print(expression)}" for symbol, expression in shared]
        lines += [f"out[{i}] = {self._print(expression)}" for i, expression in enumerate(reduced, start)]
        self._parts.append(
            f"@{kind}\ndef {name}({arguments}):\n" + "".join(f"    {line}\n" for line in lines or ["pass"])
        )
        self._public += [name] * (public and arguments == "z, u, c, out")

    def source(self) -> str:
        names = "".join(f"{symbol}, " for symbol in self._constants)
        folded = "".join(f"{self._print(expression)}, " for expression in self._folded)
        count = len(self._constants) + len(self._folded)
        parts = [*self._parts, f"def constants(values):\n    [{names}] = values\n    return [{names}{folded}]\n"]
        if not self._product:
            return "\n".join([*parts, "@kernel\ndef recentre(z, c):\n    pass\n", f"NC = {count}\n"])
        calls = "".join(f"    if n == {n}:\n        {name}(z, u, c, out)\n" for n, name in enumerate(self._public))
        parts.append(f"@kernel\ndef function_by_number(n, z, u, c, out):\n{calls}")
        parts.append(f"FUNCTIONS = {self._public!r}\nPRODUCT_AT = {count}\nNC = {count + room_for(self._product)}\n")
        helpers = "accumulate, chain, differentiate, matrix_entry, multiply, recentre"
        parts.append(f"from .common.product import {helpers}\n")
        return "\n".join(parts)

    def _fold(self, expression: Expr) -> Expr:
        if not expression.args or expression.is_number:
            return expression
        if expression.free_symbols <= set(self._constants):
            return self._folded.setdefault(expression, Symbol(f"c{len(self._constants) + len(self._folded)}"))
        return expression.func(*map(self._fold, expression.args))
