"""The extended Kalman filter."""

from typing import Any

from estimator.compiler.vectors import entry, kernel, row, scratch, view

from ..common.diffusion import diffuse, random_walk, soften_signs
from ..common.health import finish_sample
from ..common.linearised import observe, transport
from ..common.memory import LARGE, NV, signature
from ..common.readings import inputs_at, read_sample
from ..common.runge_kutta import runge_kutta
from ..model import DENSE, NA, NX, N, recentre, slope_jacobian
from .correction import correct
from .frozen_gain import SteadyMemory, correct_steadily, is_frozen, transport_sensitivity

STATE, MEMORY = SteadyMemory, SteadyMemory.layout()
MAY_FREEZE = bool(DENSE and LARGE)  # elsewhere the gain costs too little to be worth more code

# Steps of the mean per step of the covariance. With large matrices the covariance is nearly all the work, and three
# steps at once leave a gain right to a few per cent.
SPAN = 3 if DENSE and LARGE else 1


@kernel
def predict(s: SteadyMemory, frozen: bool) -> None:
    share = 1 / s.model.substeps
    h, z, c = share * s.dt, view(s.z), view(s.c)
    u0, u1, u2, middle, A = scratch(NV, h), scratch(NV, h), scratch(NV, h), scratch(N, h), scratch(NA, h)
    for first in range(0, s.model.substeps, SPAN):
        steps = min(SPAN, s.model.substeps - first) if SPAN > 1 else 1
        for i in range(N):
            middle[i] = z[i]
        for n in range(first, first + steps):
            inputs_at(s, share * n, u0)
            inputs_at(s, share * (n + 0.5), u1)
            inputs_at(s, share * (n + 1), u2)
            runge_kutta(z, u0, u1, u2, c, h)
        for i in range(NX):
            middle[i] = 0.5 * (middle[i] + z[i])
        if SPAN > 1:
            inputs_at(s, share * (first + 0.5 * steps), u1)
        slope_jacobian(middle, u1, c, A)
        if MAY_FREEZE and frozen:
            transport_sensitivity(s, A, steps * h)
            continue
        diffuse(s, 0.5 * steps * h)
        transport(s, A, steps * h)
        diffuse(s, 0.5 * steps * h)


@entry(signature(MEMORY))
def run(memory: Any, rows: Any, history: Any, out: Any) -> int:
    s: SteadyMemory = memory[0]
    for i in range(len(rows)):
        read_sample(s, row(rows, i))
        soften_signs(s)
        recentre(view(s.z), view(s.c))
        frozen = is_frozen(s) if MAY_FREEZE else False
        if s.count > s.first:
            predict(s, frozen)
            if not frozen:
                random_walk(s)
        if MAY_FREEZE and frozen:
            correct_steadily(s)
        else:
            observe(s)
            correct(s)
        if finish_sample(s, row(rows, i), history, out, i):
            return i + 1
    return len(rows)
