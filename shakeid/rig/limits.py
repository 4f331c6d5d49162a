"""A rig's `limits`, checked against what its model can estimate."""

from estimator.errors import ModelError
from estimator.models.description import Limit
from shakeid.rig.schema import RigFile, ShearFrame

LARGEST_RATIO = 0.4  # no storey stands at this, and codes allow 0.4 to 4 %


def heights_of(rig: RigFile) -> tuple[float | None, ...]:
    return tuple(storey.height for storey in rig.model.storeys) if isinstance(rig.model, ShearFrame) else ()


def limits_of(rig: RigFile) -> tuple[Limit, ...]:
    heights, limits = heights_of(rig), []
    for quantity, given in rig.limits:
        place = ("limits", quantity)
        if quantity not in rig.limits.model_fields_set:
            continue
        if given is None:
            raise ModelError("this limit has no value. Give one, or remove the key.", place)
        if not heights:
            cure = "Remove the limit, or describe the specimen as a 'shear_frame'."
            raise ModelError(f"only a shear frame's {quantity.replace('_', ' ')} can be estimated. {cure}", place)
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
            limits.append(Limit(quantity, storey, value))
    return tuple(limits)
