"""Real-time estimates of a structure's motion, stiffness and damping. Only the names in `__all__` are public."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from daq.errors import InputError
    from shakeid.offline import identify
    from shakeid.rig import load_rig
    from shakeid.subscriber import subscribe

__all__ = ["InputError", "identify", "load_rig", "subscribe"]

# Imported on first use, so that a subscriber does not wait for the estimator's dependencies.
_HOMES = {
    "InputError": "daq.errors",
    "identify": "shakeid.offline",
    "load_rig": "shakeid.rig",
    "subscribe": "shakeid.subscriber",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'shakeid' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name]), name)
