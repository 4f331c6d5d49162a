"""A rig's `limits`, checked against what its model can estimate."""

from estimator.errors import ModelError
from estimator.models.description import Limit
from shakeid.rig.linear_schema import AXES, Building, Matrices
from shakeid.rig.schema import ElementModel, RigFile, ShearFrame

LARGEST_RATIO = 0.4  # no storey stands at this, and codes allow 0.4 to 4 %


def heights_of(rig: RigFile) -> tuple[float | None, ...]:
    """In the order of the model's elements."""
    return _heights(rig) * len(_directions(rig, "drift"))


def _heights(rig: RigFile) -> tuple[float | None, ...]:
    if isinstance(rig.model, ElementModel):
        return (None,)
    if isinstance(rig.model, Matrices):
        return tuple(drift.height for drift in rig.model.drifts)
    return tuple(storey.height for storey in rig.model.storeys) if isinstance(rig.model, ShearFrame | Building) else ()


def _directions(rig: RigFile, quantity: str) -> list[str | None]:
    """Those in which the model gives a quantity."""
    if isinstance(rig.model, Matrices) and quantity == "base_shear":
        return list(rig.model.shear_directions)
    return list(AXES) if isinstance(rig.model, Building) else [None]


def limits_of(rig: RigFile) -> tuple[Limit, ...]:
    heights, limits = _heights(rig), []
    for quantity, given in rig.limits:
        place = ("limits", quantity)
        if quantity not in rig.limits.model_fields_set:
            continue
        if given is None:
            raise ModelError("this limit has no value. Give one, or remove the key.", place)
        words, directions = quantity.replace("_", " "), _directions(rig, quantity)
        if not heights:
            cure = "Remove the limit, or use a 'shear_frame', a 'building', or 'matrices' with 'drifts'."
            raise ModelError(f"this model has no storeys, so its {words} cannot be estimated. {cure}", place)
        if isinstance(rig.model, ElementModel) and quantity in ("drift_ratio", "acceleration"):
            raise ModelError(f"an element has no {words}. Limit its 'drift', or its force as 'base_shear'.", place)
        if not directions:
            raise ModelError(f"this model has no {words}. Remove the limit, or give it a 'base' along x or y.", place)
        count = 1 if quantity == "base_shear" else len(heights)
        values = given * count if len(given) == 1 else given
        if len(values) != count:
            wanted = "one number" if count == 1 else f"one number, or one for each of the {count} storeys"
            raise ModelError(f"there are {len(given)} limits here. Give {wanted}.", place)
        for storey, value in enumerate(values, 1):
            if value is None:
                continue
            if quantity == "drift_ratio" and heights[storey - 1] is None:
                cure = "Give it a 'height' in m, or limit 'drift' instead."
                raise ModelError(f"storey {storey} has no height, so it has no drift ratio. {cure}", place)
            if quantity == "drift_ratio" and value >= LARGEST_RATIO:
                raise ModelError(f"this is a ratio, not a percentage. For {value:g} %, write {value / 100:g}.", place)
            limits += [Limit(quantity, storey, value, direction) for direction in directions]
    return tuple(limits)
