"""Writes the source of the kernels that depend on the model.

Straight-line code for the dense rows of a model with matrices would take minutes to compile, so those rows go through
the loops of `estimator/kernels/common/product.py`.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence

import sympy
from sympy import Expr, Symbol

from estimator.compiler.printing import Module, whole_packs
from estimator.compiler.structure import Structure
from estimator.compiler.symbolic import Entries, SymbolicModel, jacobian, real_numbers
from estimator.compiler.vectors import TILE, padded

GROUP = 10  # rows that are summed together, each in a register of its own


@real_numbers()
def model_source(structure: Structure) -> str:
    model = SymbolicModel(structure)
    module = Module(model.c, structure.equations.product)
    nx, nu = len(model.f), len(model.readings)
    module.define(NX=nx, NP=len(model.parameters), N=len(model.z), NU=nu, NY=len(model.h), NS=len(model.signs))
    module.define(NE=len(model.extras), LINEAR=model.linear, DIVISORS=tuple(model.divisors))
    module.define(HAS_DATUMS=any(datum != 0 for datum in model.datums), SCHEME=structure.scheme)
    module.define(DENSE=bool(model.m))

    if model.m:
        _add_operands(module, model)
    A, H = (_add_function(module, model, *each) for each in (("slope", "A", model.f), ("sense", "H", model.h)))

    # A reading's error moves the state through its input and, over one step, not through its rate.
    gains = {(j, i): value for i, j, value in _by_inputs(model, model.f, model.readings)}
    module.function("input_gains", "z, u, c, out", [gains.get((j, i), 0) for j in range(nu) for i in range(nx)])
    direct = (_by_inputs(model, [h], model.u[: 2 * nu]) for h in model.h)
    module.function("feedthrough", "z, u, c, v, out", _variances(direct, lambda a, b: f"v{a}" * (a == b)))
    module.function("datums", "u, out", model.datums)
    module.function("extras", "z, u, c, out", model.extras)

    width = padded(len(model.z), TILE)  # of P, as kernels/common/memory.py lays it out
    gradients = (jacobian([argument], model.z) for argument in model.signs)
    module.function("sign_variances", "z, u, c, P, out", _variances(gradients, lambda a, b: f"P{a * width + b}"))
    module.function("sign_gains", "z, u, c, out", [_sign_gain(model, argument) for argument in model.signs])
    if structure.scheme:
        _add_sampling(module, model, structure.scheme, A, H)
    return module.source()


def _add_sampling(module: Module, model: SymbolicModel, scheme: str, A: Entries, H: Entries) -> None:
    """Add what the particle filters and the stochastic steps need."""
    given = [j for j, variable in enumerate(model.z) if variable not in model.parameters]
    places = {j: place for place, j in enumerate(given)}

    nonlinear = model.nonlinear(A + H)
    sampled = nonlinear | {j for _, j, _ in H} if nonlinear else set()
    order = sorted(given, key=lambda j: j not in sampled)
    module.define(NONLINEAR=tuple(sorted(nonlinear)))
    module.define(ND=len(sampled.intersection(given)), DRAWN_FIRST=tuple(places[j] for j in order))
    if scheme == "taylor":
        module.function("taylor_terms", "z, u, c, v, q, out", model.taylor_terms())


def _add_function(module: Module, model: SymbolicModel, name: str, letter: str, expressions: list[Expr]) -> Entries:
    """Add `name`; `name_jacobian`, which gives a Jacobian's entries; and the functions that multiply by those."""
    module.function(name, "z, u, c, out", expressions)
    entries, dense = _add_jacobian(module, model, name, expressions)
    module.define(**{f"N{letter}": len(entries), f"{letter}_PATTERN": tuple((i, j) for i, j, _ in entries)})
    nx, width = len(model.states), _dense_width(model) if dense else 0
    for suffix, left_out in (("tangent", 0), ("given", len(model.parameters))):
        places = {j: place for place, j in enumerate([*range(nx), *range(nx + left_out, len(model.z))])}
        products = _products(entries, len(expressions), places, start=len(dense) * width)
        for place, row in enumerate(dense):
            products[row] += Symbol(f"t{place}")
        spans = [(0, nx, 0), (nx + left_out, width, left_out)] if left_out else [(0, width, 0)]
        before = _dense_products(len(dense), spans) if dense else []
        if suffix == "tangent" or model.samples_paths:
            module.function(f"{name}_{suffix}", "J, d, out", products, before=before)
    return entries


def _products(entries: Entries, rows: int, places: Mapping[int, int], start: int) -> list[Expr]:
    """The entries J from `start` on, times a vector d, which holds column j's factor at `places[j]`, or lacks it."""
    products = [sympy.S.Zero] * rows
    for stored, (i, j, value) in enumerate(entries[start:], start):
        if j in places:
            products[i] += (value if value.is_number else Symbol(f"J{stored}")) * Symbol(f"d{places[j]}")
    return products


def _variances(gradients: Iterable[Entries], covariance: Callable[[int, int], str]) -> list[Expr]:
    """Each expression's variance, to first order. `covariance` names the symbol for a pair, or nothing for zero."""
    return [
        sympy.Add(*(da * db * Symbol(name) for _, a, da in row for _, b, db in row if (name := covariance(a, b))))
        for row in gradients
    ]


def _dense_width(model: SymbolicModel) -> int:
    """Dense rows span this many of z's first entries: all that the product can depend on."""
    return max(len(model.states) + len(model.parameters), *(j + 1 for _, j, _ in jacobian(model.w, model.z)))


def _sign_gain(model: SymbolicModel, argument: Expr) -> Expr:
    """How fast a sign() drives its own argument."""
    stand_in, call, slopes = sympy.Dummy(), model.signs[argument], jacobian([argument], model.states)
    rates, operands = (
        [each.xreplace({call: stand_in}) for each in own] for own in ([model.f[i] for _, i, _ in slopes], model.w)
    )
    pushes = _by_inputs(model, rates, [stand_in], operands)
    return sympy.Add(*(slopes[row][2] * push for row, _, push in pushes)).xreplace({stand_in: call})


def _by_inputs(
    model: SymbolicModel, expressions: list[Expr], inputs: list[Symbol], operands: Sequence[Expr] = ()
) -> Entries:
    """The Jacobian by entries of u, through the product too. G's entries are g0…, column by column."""
    found = {(i, j): value for i, j, value in jacobian(expressions, inputs)}
    for k, j, operand in jacobian(operands or model.w, inputs):
        for i, row, outer in jacobian(expressions, model.m):
            found[i, j] = found.get((i, j), 0) + outer * Symbol(f"g{k * padded(len(model.m)) + row}") * operand
    return [(i, j, value) for (i, j), value in found.items()]


def _add_operands(module: Module, model: SymbolicModel) -> None:
    entries = jacobian(model.w, model.z)
    module.define(NM=padded(len(model.m)), NW=len(model.w), DENSE_WIDTH=_dense_width(model))
    module.define(PRODUCT_PARAMETERS=tuple(model.product_places), OPERAND_PATTERN=tuple(e[:2] for e in entries))
    module.function("operands", "z, u, c, out", model.w, public=False)
    module.function("operand_jacobian", "z, u, c, out", [value for _, _, value in entries], public=False)


def _add_jacobian(
    module: Module, model: SymbolicModel, name: str, expressions: list[Expr]
) -> tuple[Entries, list[int]]:
    """Add `name_jacobian`. Returns its entries and the dense rows, whose entries come first, column by column."""
    entries, links = jacobian(expressions, model.z), jacobian(expressions, model.m)
    if not links:
        module.function(f"{name}_jacobian", "z, u, c, out", [value for _, _, value in entries])
        return entries, []
    rows, width = sorted({i for i, _, _ in links}), _dense_width(model)
    direct = [(j * len(rows) + rows.index(i), value) for i, j, value in entries if i in rows and j < width]
    sparse = [(i, j, value) for i, j, value in entries if not (i in rows and j < width)]
    partials = [value for _, _, value in links] + [value for _, value in direct]
    module.function(f"{name}_partials", "z, u, c, out", partials, public=False)
    module.table(f"{name.upper()}_LINKS", [(rows.index(i), k) for i, k, _ in links])
    module.table(f"{name.upper()}_DIRECT", [place for place, _ in direct] + [0])
    before = [
        f"D, partials = scratch({padded(len(model.m)) * width}, z[0]), scratch({len(partials)}, z[0])",
        f"{name}_partials(z, u, c, partials)",
        f"differentiate(z, u, c, {whole_packs([k for _, k, _ in links])}, D)",
        f"chain(D, partials, {name.upper()}_LINKS, {name.upper()}_DIRECT, {len(rows)}, out)",
    ]
    values = [value for _, _, value in sparse]
    module.function(f"{name}_jacobian", "z, u, c, out", values, before=before, start=len(rows) * width)
    # What a dense entry may depend on stands in for its value.
    depends = sum([*model.w, *model.parameters], Symbol("m0")) if model.product_places else Symbol("m0")
    depends += sum(set().union(*(slope.free_symbols for _, _, slope in jacobian(model.w, model.z))))
    return [(i, j, depends) for j in range(width) for i in rows] + sparse, rows


def _dense_products(rows: int, spans: list[tuple[int, int, int]]) -> list[str]:
    """Lines that set t to the dense rows of J times d. A span is (first column, end, d's lag behind them)."""
    lines = [f"t = scratch({rows}, J[0] * d[0])", f"for i in range({rows}):", "    t[i] = 0.0"]
    size = -(-rows // -(-rows // GROUP))
    for first in range(0, rows, size):
        stop = min(first + size, rows)
        lines += [f"accumulate(J, {rows}, {first}, {stop}, d, {a}, {b}, {lag}, t)" for a, b, lag in spans if a < b]
    return lines
