"""Quantities derived from the estimates, for plots."""

import functools

import numpy as np

from estimator.estimates import Array, Estimates
from estimator.model import Model
from estimator.numeric import NumericModel

_numeric = functools.lru_cache(maxsize=8)(NumericModel)


def extras(model: Model, estimates: Estimates) -> dict[str, Array]:
    """Per sample, a shear frame's storey drifts and forces: `drift1…` in m and `force1…` in N."""
    numeric = _numeric(model)
    z = np.zeros((numeric.code.N, len(estimates)))
    z[: numeric.parameters.stop] = estimates.mean.T
    return dict(zip(model.extras, numeric.call("extras", len(model.extras), z), strict=True))
