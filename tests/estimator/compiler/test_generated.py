"""Generated functions against equations written by hand, and their Jacobians against finite differences."""

import numpy as np
import pytest

from estimator.compiler.numeric import NumericModel
from tests.estimator.records import rig_from

LAWS = {"spring": 90.0, "damper": 0.7, "cubic": 40.0, "bilinear": 25.0, "friction": 1.5, "van_der_pol": 0.4}
BOUC_WEN = {"stiffness": 12.0, "A": 1.1, "beta": 0.6, "gamma": 0.3, "n": 1.5}
MEASURES = ("acceleration", "velocity", "displacement", "relative_velocity", "relative_displacement", "drift")


def two_storeys(folder, base):
    """Every law of the lower storey is unknown, and every measure is read on the upper floor."""
    values = {"mass": 2.0} | LAWS | BOUC_WEN
    lower = {name: name for name in ("mass", *LAWS)} | {"bouc_wen": {name: name for name in BOUC_WEN}}
    channels = {"table": {"input": base}, "push": {"input": "force", "floor": 2}, "shear": {"measures": "base_shear"}}
    channels |= {name: {"measures": name, "floor": 2} for name in MEASURES}
    return rig_from(
        folder,
        model={"type": "shear_frame", "storeys": [lower, {"mass": 3, "spring": 70, "damper": 0.2}]},
        parameters={name: {"guess": value, "sd": 0.1} for name, value in values.items()},
        channels={name: keys | {"offset": 0} for name, keys in channels.items()},
    ).model


def assert_jacobians(numeric, z, u):
    for name, size, matrix in (
        ("slope", numeric.nx, numeric.slope_jacobian(z, u)),
        ("sense", numeric.code.NY, numeric.sense_jacobian(z, u)),
    ):
        steps = 1e-6 * np.eye(len(z))
        differences = numeric.call(name, size, z[:, None] + steps, u) - numeric.call(name, size, z[:, None] - steps, u)
        np.testing.assert_allclose(matrix, differences / 2e-6, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("base", ["base_acceleration", "base_velocity", "base_displacement"])
def test_every_law_input_and_measure(base, tmp_path):
    model = two_storeys(tmp_path, base)
    numeric, rng = NumericModel(model), np.random.default_rng(0)
    for _ in range(10):
        x1, x2, v1, v2, r, xg, vg, ag, push = rng.normal(size=9)
        shear = 90 * x1 + 0.7 * v1 + 40 * x1**3 + 25 * max(x1, 0) + 1.5 * np.sign(v1) - 0.4 * (1 - x1**2) * v1 + 12 * r
        upper = 70 * (x2 - x1) + 0.2 * (v2 - v1)
        a1, a2 = (upper - shear) / 2, (push - upper) / 3
        hysteresis = 1.1 * v1 - 0.6 * v1 * abs(r) ** 1.5 - 0.3 * abs(v1) * r * abs(r) ** 0.5

        # What the table's input is not integrated into stays in the fixed frame.
        reading, rate, dx, dv, da = {
            "base_acceleration": (ag, 0, 0, 0, ag),
            "base_velocity": (vg, ag, 0, vg, 0),
            "base_displacement": (xg, vg, xg, vg, 0),
        }[base]
        moving_datum = vg * (base == "base_displacement")
        states = {
            "x1": x1 + dx,
            "x2": x2 + dx,
            "v1": v1 + dv,
            "v2": v2 + dv,
            "r1": r,
            "table_velocity": vg,
            "table_displacement": xg,
        }
        slopes = {"x1": v1 + moving_datum, "x2": v2 + moving_datum, "v1": a1 - da, "v2": a2 - da, "r1": hysteresis}
        slopes |= {"table_velocity": ag, "table_displacement": vg}
        z, u = numeric.at_rest(), numeric.no_input.copy()
        z[: numeric.nx], u[:3] = [states[state.name] for state in model.states], (reading, push, rate)

        assert numeric.call("slope", numeric.nx, z, u) == pytest.approx([slopes[state.name] for state in model.states])
        assert numeric.call("sense", 7, z, u) == pytest.approx([shear, a2, v2 + vg, x2 + xg, v2, x2, x2 - x1])
        u[-1] = 0.3  # the width of sign()
        assert_jacobians(numeric, z, u)


def test_every_function_and_awkward_names(tmp_path):
    smooth = (
        "sin(x) + cos(x)*tan(x) + asin(x) - acos(x)/atan(x) + sinh(x)*cosh(x) + tanh(E*x) + exp(-x)*log(x) + sqrt(x)"
    )
    model = rig_from(
        tmp_path,
        model={
            "type": "equations",
            "states": {
                "x": smooth,
                "lambda": "abs(lambda) - max(x, lambda)*min(x, 2) + ω²*sign(lambda) - x^E + pi*t + u/I",
            },
            "constants": {"I": 4, "ω": 3},
        },
        parameters={"E": {"guess": 1.7, "sd": 1}},
        channels={"drive": {"input": "u", "offset": 0}, "out": {"measures": "x * lambda", "offset": 0}},
    ).model
    numeric, x, y = NumericModel(model), 0.4, -0.8
    z, u = np.array([x, y, 1.7]), np.array([5.0, 0.0, 2.0, 0.0])
    first = np.sin(x) + np.cos(x) * np.tan(x) + np.arcsin(x) - np.arccos(x) / np.arctan(x) + np.sinh(x) * np.cosh(x)
    first += np.tanh(1.7 * x) + np.exp(-x) * np.log(x) + np.sqrt(x)
    expected = [first, 0.8 - x * x - 9 - x**1.7 + 2 * np.pi + 5 / 4]
    assert numeric.call("slope", 2, z, u) == pytest.approx(expected)
    assert_jacobians(numeric, z, u)
