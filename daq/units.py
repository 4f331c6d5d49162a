"""Units as labs write them."""

import math
import re
import unicodedata
from typing import NamedTuple

from daq.errors import InputError

STANDARD_GRAVITY = 9.80665
_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048}
_POUND = 0.45359237 * STANDARD_GRAVITY

# Per quantity, each unit's size in SI. The SI unit comes first.
_SIZES = {
    "displacement": _LENGTHS | {"mil": 2.54e-5},
    "velocity": {f"{name}/s": size for name, size in _LENGTHS.items()} | {"ips": 0.0254},
    "acceleration": {f"{name}/s2": size for name, size in _LENGTHS.items()}
    | {"g": STANDARD_GRAVITY, "mg": STANDARD_GRAVITY / 1000, "gal": 1e-2},
    "force": {"N": 1.0, "kN": 1e3, "MN": 1e6, "mN": 1e-3, "lbf": _POUND, "kip": 1e3 * _POUND, "kgf": STANDARD_GRAVITY},
    "rotation": {"rad": 1.0, "mrad": 1e-3, "urad": 1e-6, "deg": math.pi / 180},
    "strain": {"strain": 1.0, "m/m": 1.0, "microstrain": 1e-6, "ue": 1e-6, "um/m": 1e-6, "mm/m": 1e-3},
    "voltage": {"V": 1.0, "mV": 1e-3},
}
_SPELLINGS = (
    (r"[\s^*]", ""),
    ("μ", "u"),
    ("ε", "e"),
    ("°|degrees?", "deg"),
    ("met(er|re)s?", "m"),
    ("millim", "mm"),
    ("centim", "cm"),
    ("microns?|microm", "um"),
    ("inch(es)?", "in"),
    ("sec(ond)?s?", "s"),
    ("/s/s$", "/s2"),
    (r"[.·]?s[-−]2$", "/s2"),
    (r"[.·]?s[-−]1$", "/s"),
    ("newtons?", "N"),
    ("volts?", "V"),
    ("^(lbs?|pounds?)$", "lbf"),
    ("^kips$", "kip"),
    ("^g'?s$", "g"),
)


class Unit(NamedTuple):
    quantity: str
    size: float  # in SI


_UNITS = {name: Unit(quantity, size) for quantity, sizes in _SIZES.items() for name, size in sizes.items()}


def find_unit(text: str) -> Unit | None:
    """The unit that `text` spells, if it is one that we know. Case matters only between mN and MN."""
    name = unicodedata.normalize("NFKC", text)
    for pattern, plain in _SPELLINGS:
        name = re.sub(pattern, plain, name, flags=re.IGNORECASE)
    if name in _UNITS:
        return _UNITS[name]
    matches = [unit for known, unit in _UNITS.items() if known.lower() == name.lower()]
    return matches[0] if len(matches) == 1 else None


def si_unit(quantity: str) -> str:
    return next(iter(_SIZES[quantity])).replace("s2", "s²")


def size_in_si(text: str, quantity: str | None) -> float:
    """What one `text` is in SI. With no `quantity` to check against, an unknown unit is only a label."""
    unit = find_unit(text)
    if quantity is None:
        return unit.size if unit else 1.0
    if unit is None or unit.quantity != quantity:
        found = f"is a unit of {unit.quantity}" if unit else "is not a known unit"
        raise InputError(f"'{text}' {found}, and this channel reads {quantity}. Use {', '.join(_SIZES[quantity])}.")
    return unit.size
