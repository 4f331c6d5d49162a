import numpy as np
import pytest
from numba import njit

from estimator.compiler import functions as f
from estimator.compiler.vectors import columns, kernel, scratch, total, view


@kernel
def mixture(z, out):
    a, b, kept = z[0], z[1], scratch(2, z[0])
    kept[0], kept[1] = 2.0, -a / b
    out[0] = (
        kept[0] * kept[1] + f.sqrt(b) - f.absolute(a) * f.signum(a) + f.soft_sign(a, 0.2) * f.soft_sign_slope(a, 0.2)
    )
    out[1] = (
        f.maximum(a, 0.1) - f.minimum(0.1, a) + f.power(b, a) + f.exp(a) * f.log(b) + f.tanh(a) + f.sinh(a) / f.cosh(b)
    )
    out[2] = f.sin(a) * f.cos(b) + f.tan(a) + f.asin(a) - f.acos(a) * f.atan(b)


@njit
def in_packs_and_alone(table, packed, one, alone):
    for k in range(2):
        mixture(columns(table, k), columns(packed, k))
    mixture(view(one), view(alone))
    return total(columns(table, 1)[0])


def test_one_source_gives_the_same_on_packs_numbers_and_arrays(monkeypatch):
    table = np.array([np.linspace(-0.7, 0.7, 8), np.linspace(0.5, 2, 8)])
    packed, alone, plain = np.empty((3, 8)), np.empty(3), np.empty((3, 8))
    assert in_packs_and_alone(table, packed, table[:, 2].copy(), alone) == pytest.approx(table[0, 4:].sum())
    monkeypatch.setitem(globals(), "scratch", lambda size, like: [like] * size)
    mixture.py_func(table, plain)
    np.testing.assert_allclose(packed, plain, rtol=1e-13)
    np.testing.assert_allclose(alone, plain[:, 2], rtol=1e-13)
