"""A model's equations in SymPy, with exact derivatives."""

import ast
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import sympy
from sympy import Expr, Symbol

from estimator.compiler.structure import Structure
from estimator.errors import ModelError

Entries = list[tuple[int, int, Expr]]  # a sparse matrix: (row, column, value)
ALMOST_ZERO = 1e-100  # even its tenth root is negligible, and its inverse square is finite


def _function(name: str, *partials: Callable[..., Any]) -> Any:
    """A function with these partial derivatives. SymPy's own Abs, Max and sign differentiate into Dirac deltas."""

    def fdiff(self: Any, argindex: int = 1) -> Expr:
        return sympy.sympify(partials[argindex - 1](*self.args))

    return type(name, (sympy.Function,), {"fdiff": fdiff})


signum = _function("signum", lambda a: 0)
absolute = _function("absolute", signum)
maximum = _function("maximum", lambda a, b: (1 + signum(a - b)) / 2, lambda a, b: (1 - signum(a - b)) / 2)
minimum = _function("minimum", lambda a, b: (1 - signum(a - b)) / 2, lambda a, b: (1 + signum(a - b)) / 2)
soft_sign_slope: Any = _function(
    "soft_sign_slope", lambda a, w: -3 * a * soft_sign_slope(a, w) / (a * a + w * w + 1e-200)
)
soft_sign = _function("soft_sign", soft_sign_slope)


def _power(base: Expr, exponent: Expr) -> Expr:
    if base.is_number and exponent.is_number:  # exact powers of plain numbers could grow without limit
        return sympy.Float(float(base.evalf()) ** float(exponent.evalf()))
    # At zero, a root's slope is infinite, and the slope by an exponent holds log 0.
    steep = not exponent.is_number or 0 < exponent < 1
    return (base + ALMOST_ZERO if steep and base.func == absolute else base) ** exponent


_FUNCTIONS = {
    "abs": absolute,
    "max": maximum,
    "min": minimum,
    "sqrt": lambda base: _power(base, sympy.S.Half) if base.func == absolute else sympy.sqrt(base),
}
_OPERATORS: dict[type, Callable[..., Expr]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Pow: _power,
}


@contextmanager
def real_numbers() -> Iterator[None]:
    """Turns SymPy's complaints about a user's numbers into a refusal."""
    try:
        yield
    except ModelError:
        raise
    except (OverflowError, ZeroDivisionError, TypeError, ValueError):
        raise ModelError("an expression holds a number that is too large, or is not real.", ("model",)) from None


def symbols(letter: str, count: int) -> list[Symbol]:
    return [Symbol(f"{letter}{index}") for index in range(count)]


class SymbolicModel:
    """The equations over the vectors that kernels pass around.

    z is the estimated vector. u holds the inputs as read, their rates, the time, and a width for each sign().
    c holds the constants.
    """

    def __init__(self, structure: Structure) -> None:
        equations = structure.equations
        nx, nu, known = len(equations.derivatives), structure.inputs, len(equations.derivatives) + structure.parameters
        self.z = symbols("z", known + sum(structure.unknown_offsets))
        self.u = symbols("u", 2 * nu + 1)
        self.c = symbols("c", structure.constants)
        self.states, self.parameters = self.z[:nx], self.z[nx:known]
        self.readings, self.rates, self.time = self.u[:nu], self.u[nu : 2 * nu], self.u[2 * nu]
        self.samples_paths = structure.scheme is not None
        self.signs: dict[Expr, Expr] = {}  # each sign()'s argument: the smoothed call

        spare = iter(self.z[known:])
        offsets = [next(spare) if unknown else 0 for unknown in structure.unknown_offsets]
        inputs = [reading - offset for reading, offset in zip(self.readings, offsets, strict=False)]
        groups = {"x": self.states, "p": self.parameters, "c": self.c, "u": inputs, "r": self.readings, "d": self.rates}
        self._slots = {f"{letter}{i}": item for letter, items in groups.items() for i, item in enumerate(items)}
        self._slots["t"] = self.time
        product = equations.product
        self.m = symbols("m", product.rows if product else 0)
        self._slots |= {row.name: row for row in self.m}
        self.w = [self.parse(text) for text in product.operands] if product else []
        self.product_places = [nx + index for index in product.parameters] if product else []

        self.f: list[Expr] = []  # a sensor's state may hold the rate of the structure's, which come before it
        for text in equations.derivatives:
            self.f.append(self.parse(text))
        self.h = [self.parse(text) + offset for text, offset in zip(equations.measures, offsets[nu:], strict=True)]
        self.datums = [self.parse(text) for text in equations.datums]
        self.extras = [self.parse(text) for text in equations.extras]

    def parse(self, text: str) -> Expr:
        return self._build(ast.parse(text.strip(), mode="eval").body)

    def _build(self, node: ast.expr) -> Expr:
        match node:
            case ast.Constant(int() | float() as value):
                return sympy.Integer(value) if isinstance(value, int) else sympy.Float(value)
            case ast.Name(name):
                return self._slots[name]
            case ast.BinOp(left, operation, right):
                return _OPERATORS[type(operation)](self._build(left), self._build(right))
            case ast.UnaryOp(operation, operand):
                return _OPERATORS[type(operation)](self._build(operand))
            case ast.Call(ast.Name("sign"), [argument]):
                return self._sign(self._build(argument))
            case ast.Call(ast.Name("rate"), [argument]):
                return self._rate(self._build(argument))
            case ast.Call(ast.Name(name), arguments):
                return (_FUNCTIONS.get(name) or getattr(sympy, name))(*map(self._build, arguments))
        raise AssertionError(f"unchecked expression: {ast.dump(node)}")

    def _sign(self, argument: Expr) -> Expr:
        if argument not in self.signs:
            self.u.append(Symbol(f"u{len(self.u)}"))
            self.signs[argument] = soft_sign(argument, self.u[-1])
        return self.signs[argument]

    def _rate(self, expression: Expr) -> Expr:
        """Its rate of change along the motion, as far as the inputs' rates tell."""
        rates = [*self.f, *self.rates, sympy.S.One]
        slopes = jacobian([expression], [*self.states[: len(self.f)], *self.readings, self.time])
        return sympy.Add(*(rates[j] * slope for _, j, slope in slopes))

    def nonlinear(self, slopes: Entries) -> set[int]:
        """The places in z of the variables that these Jacobian entries depend on. Given them, the model is linear."""
        found = set().union(*(slope.free_symbols for _, _, slope in slopes))
        return {j for j, variable in enumerate(self.z) if variable in found}

    def taylor_terms(self) -> list[Expr]:
        """f, L·f and L·L·f, where L is the generator of the diffusion: the rate of change of an expected value.

        v holds the first and then the second derivatives of the inputs, their rates and the time; q the squared
        intensities of the process noise.
        """
        moving = self.u[: 2 * len(self.readings) + 1]
        v, q = symbols("v", 2 * len(moving)), symbols("q", len(self.states))
        variables, rates = self.states + moving + v[: len(moving)], self.f + v

        def generator(g: Expr) -> Expr:
            slopes = jacobian([g], variables)
            drift = sympy.Add(*(rates[j] * slope for _, j, slope in slopes))
            return drift + sympy.Add(*(q[j] / 2 * slope.diff(variables[j]) for _, j, slope in slopes if j < len(q)))

        once = [generator(f) for f in self.f]
        return self.f + once + [generator(g) for g in once]

    @property
    def divisors(self) -> list[int]:
        """The places in z of the parameters that something is divided by."""
        powers = set().union(*(expression.atoms(sympy.Pow) for expression in self.f + self.h + self.w))
        below = set().union(*(power.base.free_symbols for power in powers if power.exp.is_negative))
        return [self.z.index(parameter) for parameter in self.parameters if parameter in below]

    @property
    def linear(self) -> bool:
        """Whether it is linear and time-invariant, with no parameters."""
        slopes = jacobian(self.f + self.h + self.w, self.z + self.u[: 2 * len(self.readings) + 1] + self.m)
        fixed = all(slope.free_symbols <= set(self.c) for _, _, slope in slopes)
        return fixed and not self.parameters and not any(expression.has(self.time) for expression in self.f)


def jacobian(expressions: Sequence[Expr], variables: Sequence[Symbol]) -> Entries:
    place = {variable: column for column, variable in enumerate(variables)}
    entries = [
        (row, column, expression.diff(variables[column]))
        for row, expression in enumerate(expressions)
        for column in sorted(place[symbol] for symbol in expression.free_symbols if symbol in place)
    ]
    return [entry for entry in entries if entry[2] != 0]
