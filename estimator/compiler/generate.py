"""Writes the source of the kernels that depend on the model."""

from collections.abc import Callable, Mapping

import sympy
from sympy import Expr, Symbol

from estimator.compiler.printing import Module
from estimator.compiler.structure import Structure
from estimator.compiler.symbolic import Entries, SymbolicModel, jacobian, symbols
from estimator.compiler.vectors import padded
from estimator.errors import ModelError


def model_source(structure: Structure) -> str:
    try:
        return _model_source(structure)
    except (OverflowError, ZeroDivisionError, TypeError, ValueError) as error:
        if isinstance(error, ModelError):
            raise
        raise ModelError("an expression holds a number that is too large, or is not real.", ("model",)) from None


def _model_source(structure: Structure) -> str:
    model = SymbolicModel(structure)
    module = Module(model.c)
    nx, nu = len(model.f), len(model.readings)
    module.define(NX=nx, NP=len(model.parameters), N=len(model.z), NU=nu, NY=len(model.h), NS=len(model.signs))
    module.define(NE=len(model.extras), LINEAR=model.linear, DIVISORS=tuple(model.divisors))
    module.define(HAS_DATUMS=any(datum != 0 for datum in model.datums), SCHEME=structure.scheme)

    module.function("slope", "z, u, c, out", model.f)
    A, H = jacobian(model.f, model.z), jacobian(model.h, model.z)
    add_sparse(module, "slope", "A", A, nx)
    module.function("sense", "z, u, c, out", model.h)
    add_sparse(module, "sense", "H", H, len(model.h))

    # A reading's error moves the state through its input and, over one step, not through its rate.
    module.function("input_gains", "z, u, c, out", [f.diff(reading) for reading in model.readings for f in model.f])
    module.function(
        "feedthrough", "z, u, c, v, out", _variances(model.h, model.u[: 2 * nu], lambda a, b: f"v{a}" * (a == b))
    )
    module.function("datums", "u, out", model.datums)
    module.function("extras", "z, u, c, out", model.extras)

    width = padded(len(model.z))
    module.function(
        "sign_variances", "z, u, c, P, out", _variances(list(model.signs), model.z, lambda a, b: f"P{a * width + b}")
    )
    module.function("sign_gains", "z, u, c, out", [model.sign_gain(argument) for argument in model.signs])
    if structure.scheme:
        _add_sampling(module, model, structure.scheme, A, H)
    return module.source()


def _add_sampling(module: Module, model: SymbolicModel, scheme: str, A: Entries, H: Entries) -> None:
    """Add what the particle filters and the stochastic steps need."""
    given = [j for j, variable in enumerate(model.z) if variable not in model.parameters]
    places = {j: place for place, j in enumerate(given)}
    module.function("slope_given", "J, d, out", _products(A, len(model.f), places))
    module.function("sense_given", "J, d, out", _products(H, len(model.h), places))

    nonlinear = model.nonlinear(A + H)
    sampled = nonlinear | {j for _, j, _ in H} if nonlinear else set()
    order = sorted(given, key=lambda j: j not in sampled)
    module.define(NONLINEAR=tuple(sorted(nonlinear)))
    module.define(ND=len(sampled.intersection(given)), DRAWN_FIRST=tuple(places[j] for j in order))
    if scheme == "taylor":
        module.function("taylor_terms", "z, u, c, v, q, out", model.taylor_terms())


def add_sparse(module: Module, name: str, letter: str, entries: Entries, rows: int) -> None:
    """Add `name_jacobian`, which gives a Jacobian's entries, and `name_tangent`, which multiplies a vector by them."""
    module.define(**{f"N{letter}": len(entries), f"{letter}_PATTERN": tuple((i, j) for i, j, _ in entries)})
    module.function(f"{name}_jacobian", "z, u, c, out", [value for _, _, value in entries])
    module.function(f"{name}_tangent", "J, d, out", _products(entries, rows, {j: j for _, j, _ in entries}))


def _products(entries: Entries, rows: int, places: Mapping[int, int]) -> list[Expr]:
    """The stored entries J times a vector d, which holds column j's factor at `places[j]`, or has none for it."""
    products = [sympy.S.Zero] * rows
    for stored, (i, j, value) in zip(symbols("J", len(entries)), entries, strict=True):
        if j in places:
            products[i] += (value if value.is_number else stored) * Symbol(f"d{places[j]}")
    return products


def _variances(expressions: list[Expr], variables: list[Symbol], covariance: Callable[[int, int], str]) -> list[Expr]:
    """Each expression's variance, to first order. `covariance` names the symbol for a pair, or nothing for zero."""
    gradients = (jacobian([expression], variables) for expression in expressions)
    return [
        sympy.Add(*(da * db * Symbol(name) for _, a, da in row for _, b, db in row if (name := covariance(a, b))))
        for row in gradients
    ]
