"""Works out the roles of the states and outputs of equations that a user wrote, from their slopes at rest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy
from sympy import Expr

from estimator.compiler import symbolic
from estimator.compiler.structure import Structure
from estimator.estimates import TINY, Array
from estimator.models.description import Description, Input, Output, Parameter, Role

EXACT = 1e-6  # the share of a row that rounding may leave outside a span
_AT_REST = {
    symbolic.signum: sympy.sign,
    symbolic.absolute: sympy.Abs,
    symbolic.maximum: sympy.Max,
    symbolic.minimum: sympy.Min,
    symbolic.soft_sign: lambda argument, _: sympy.sign(argument),
    symbolic.soft_sign_slope: lambda *_: sympy.S.Zero,
}


def with_roles(described: Description, parameters: Sequence[Parameter], constants: Sequence[float]) -> Description:
    equations, nx, nu = described.equations, len(described.states), len(described.drives)
    offsets = (False,) * (nu + len(equations.measures))
    with symbolic.real_numbers():
        model = symbolic.SymbolicModel(Structure(equations, len(parameters), len(constants), nu, offsets))
        entries = symbolic.jacobian(model.f + model.h, model.states + model.u[:nu])
    known = dict.fromkeys(model.states + model.u, sympy.S.Zero)
    known |= dict(zip(model.c, map(sympy.Float, constants), strict=True))
    # A guess of zero would hide a term. The second set shows what depends on the parameters.
    near = np.array([item.guess + 0.1 * item.sd for item in parameters])
    slopes = np.zeros((2, len(model.f + model.h), nx + nu))
    for own, values in zip(slopes, (near, near * np.linspace(1.1, 1.3, len(near))), strict=True):
        point = known | dict(zip(model.parameters, map(sympy.Float, values), strict=True))
        for i, j, slope in entries:
            own[i, j] = _value(slope, point)

    A = slopes[0, :nx, :nx]
    follows = {i: int(row.argmax()) for i, row in enumerate(A) if row.max() == 1 and np.count_nonzero(row) == 1}
    # A hysteretic state can follow a velocity too, so each velocity has one displacement: the first.
    displacements = {j: i for i, j in reversed(follows.items()) if A[j].any()}
    velocities = {i: j for j, i in displacements.items()}
    roles: dict[int, Role] = dict.fromkeys(displacements, "velocity")
    roles.update(dict.fromkeys(follows, "internal"))
    roles.update(dict.fromkeys(velocities, "displacement"))
    states = [
        replace(s, role=roles.get(i, "other"), velocity=velocities.get(i)) for i, s in enumerate(described.states)
    ]
    outputs = [
        _output(slopes[:, nx + j], slopes[:, list(displacements)], nx, plain=not h.has(*model.parameters, *model.c))
        for j, h in enumerate(model.h)
    ]
    uses_time = any(f.has(model.time) for f in model.f)
    tables = np.any([output.table for output in outputs if output.table] or np.zeros((1, nu)), axis=0)
    drives = tuple(Input(order=2 if table else None) for table in tables)
    return replace(described, states=tuple(states), drives=drives, outputs=tuple(outputs), uses_time=uses_time)


def _value(slope: Expr, point: dict[Expr, Expr]) -> float:
    """Zero where it has none, as a root has at rest."""
    try:
        value = slope.xreplace(point)
        for function, plain in _AT_REST.items():
            value = value.replace(function, plain)
        return float(np.nan_to_num(float(value), posinf=0, neginf=0))
    except (ArithmeticError, TypeError, ValueError):
        return 0.0


def _output(rows: Array, accelerations: Array, nx: int, *, plain: bool) -> Output:
    """From its slopes and the accelerations', by the `nx` states and then the inputs, at two sets of parameters.

    Without damping a displacement is a sum of accelerations too, but it is `plain`: it holds no stiffness.
    """
    (rows, direct), (accelerations, driven) = np.split(rows, [nx], axis=1), np.split(accelerations, [nx], axis=2)
    sizes = np.linalg.norm(accelerations[0], axis=1, keepdims=True) + TINY
    weights = rows[0] @ np.linalg.pinv(accelerations[0] / sizes)
    fits = np.linalg.norm(rows - weights @ (accelerations / sizes), axis=1) <= EXACT * np.linalg.norm(rows, axis=1)
    if plain or not fits[0]:
        return Output("motion")
    if not (fits[1] and rows.any()):
        return Output("force")
    # An input that drives the states but not the reading is the table's acceleration.
    table = direct[0] - weights @ (driven[0] / sizes)
    table[np.abs(table) <= EXACT * np.abs(direct[0])] = 0.0
    return Output("acceleration", known_weights=True, table=tuple(table.round(12).tolist()) * bool(table.any()))
