"""Writes the Jacobians of a model that has matrices. Straight-line code for their dense rows would take minutes to
compile, so those rows go through the loops of `estimator/kernels/common/product.py`."""

from sympy import Expr, Symbol

from estimator.compiler.printing import Module, whole_packs
from estimator.compiler.symbolic import Entries, SymbolicModel, jacobian
from estimator.compiler.vectors import padded

GROUP = 10  # rows that are summed together, each in a register of its own


def dense_width(model: SymbolicModel) -> int:
    """Dense rows span this many of z's first entries: all that the product can depend on."""
    return max(len(model.states) + len(model.parameters), *(j + 1 for _, j, _ in jacobian(model.w, model.z)))


def by_inputs(model: SymbolicModel, expressions: list[Expr], inputs: list[Symbol]) -> Entries:
    """The Jacobian by entries of u, through the product too. G's entries are g0…, column by column."""
    found = {(i, j): value for i, j, value in jacobian(expressions, inputs)}
    for k, j, operand in jacobian(model.w, inputs):
        for i, row, outer in jacobian(expressions, model.m):
            found[i, j] = found.get((i, j), 0) + outer * Symbol(f"g{k * padded(len(model.m)) + row}") * operand
    return [(i, j, value) for (i, j), value in found.items()]


def add_operands(module: Module, model: SymbolicModel) -> None:
    entries = jacobian(model.w, model.z)
    module.define(NM=padded(len(model.m)), NW=len(model.w), DENSE_WIDTH=dense_width(model))
    module.define(PRODUCT_PARAMETERS=tuple(model.product_places), OPERAND_PATTERN=tuple(e[:2] for e in entries))
    module.function("operands", "z, u, c, out", model.w, public=False)
    module.function("operand_jacobian", "z, u, c, out", [value for _, _, value in entries], public=False)


def add_jacobian(module: Module, model: SymbolicModel, name: str, expressions: list[Expr]) -> tuple[Entries, list[int]]:
    """Add `name_jacobian`. Returns its entries and the dense rows, whose entries come first, column by column."""
    entries, links = jacobian(expressions, model.z), jacobian(expressions, model.m)
    if not links:
        module.function(f"{name}_jacobian", "z, u, c, out", [value for _, _, value in entries])
        return entries, []
    rows, width = sorted({i for i, _, _ in links}), dense_width(model)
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
    return [(i, j, depends) for j in range(width) for i in rows] + sparse, rows


def dense_products(rows: int, spans: list[tuple[int, int, int]]) -> list[str]:
    """Lines that set t to the dense rows of J times d. A span is (first column, end, d's lag behind them)."""
    lines = [f"t = scratch({rows}, J[0] * d[0])", f"for i in range({rows}):", "    t[i] = 0.0"]
    size = -(-rows // -(-rows // GROUP))
    for first in range(0, rows, size):
        stop = min(first + size, rows)
        lines += [f"accumulate(J, {rows}, {first}, {stop}, d, {a}, {b}, {lag}, t)" for a, b, lag in spans if a < b]
    return lines
