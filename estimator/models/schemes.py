"""The stochastic integration schemes, which `estimator/kernels/common/stochastic.py` carries out."""

import re
from typing import Literal

from estimator.errors import ModelError, Place
from estimator.models.description import Model

Scheme = Literal["runge_kutta", "taylor", "heun"]

# Steps per Runge-Kutta step. Each keeps the damping that the scheme itself adds or removes near 1e-5 of critical.
REFINEMENT = {"runge_kutta": 1, "taylor": 4, "heun": 8}


def check_scheme(model: Model, scheme: str | None, place: Place) -> None:
    if scheme == "taylor" and model.matrix:
        raise ModelError("'taylor' cannot take a model with matrices or modal damping. Use 'runge_kutta'.", place)
    if scheme == "taylor" and (law := re.search(r"\b(sign|abs|max|min)\(", " ".join(model.equations.derivatives))):
        raise ModelError(f"'taylor' needs smooth equations, and these hold {law[1]}(). Use 'heun'.", place)
