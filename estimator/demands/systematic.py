"""The errors of the parameters that no filter sees: those of the masses, the sensors' scales and the model's form."""

import math

import numpy as np

from estimator.demands.calibration import Calibration
from estimator.demands.kinematics import deformations_of
from estimator.estimates import TINY, Array, reaching
from estimator.models.description import Model


def tolerance_of(model: Model) -> float:
    """The sd of the scale of force, which comes from the masses unless they are unknown, and from any force sensor."""
    weighed = not (model.massless or any(item.scales == "mass" for item in model.parameters))
    forces = any(drive.order is None for drive in model.drives) or any(o.role == "force" for o in model.measured)
    return model.tolerances.of_force(weighed=weighed, sensed=forces)


def scale_sd(model: Model, parameters: Array) -> Array:
    """How far each parameter moves with one sd of that scale."""
    return tolerance_of(model) * parameters * [item.scales is not None for item in model.parameters]


def systematic_sd(model: Model, parameters: Array, held: Array, measured: Calibration | None) -> Array:
    """Per parameter. Each storey's flexibility was `measured` against a model with the `held` parameters.

    A frame's joints give, so no one stiffness serves all its modes. The sd reaches the one that its drifts show.
    """
    tolerance, sd = tolerance_of(model), np.abs(scale_sd(model, parameters))
    names = [item.name for item in model.parameters]
    for d, index in enumerate(deformations_of(model)[1] if measured else ()):
        if measured and (spring := model.elements[index].spring) in names:
            j, scale = names.index(spring), abs(measured.scale[d]) + TINY
            stiffness, share = held[j] / scale, math.hypot(math.sqrt(measured.scale_variance[d]) / scale, tolerance)
            sd[j] = max(sd[j], reaching(parameters[j] - stiffness, min(share, 1.0) * stiffness))
    return sd
