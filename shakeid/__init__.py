"""Real-time estimates of a structure's motion, stiffness and damping. Only the names in `__all__` are public."""

import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from daq.errors import InputError
    from shakeid.api import campaign, export, identify, modes, predict, read
    from shakeid.rig import load_rig
    from shakeid.subscriber import subscribe

__all__ = ["InputError", "campaign", "export", "identify", "load_rig", "modes", "predict", "read", "subscribe"]

# Imported on first use, so that a subscriber does not wait for the estimator's dependencies.
_HOMES = {
    "InputError": "daq.errors",
    **dict.fromkeys(("campaign", "export", "identify", "modes", "predict", "read"), "shakeid.api"),
    "load_rig": "shakeid.rig",
    "subscribe": "shakeid.subscriber",
}


def _refuse_shadowing() -> None:
    """Python looks beside the user's script first, where a `daq.py` of their own would hide our package."""
    for name, own_file in (
        ("daq", "blocks.py"),
        ("estimator", "estimates.py"),
        ("replay", "record.py"),
        ("rig_configs", "demo.yaml"),
    ):
        spec = importlib.util.find_spec(name)
        if (
            spec
            and spec.origin
            and not (spec.submodule_search_locations and Path(spec.origin).with_name(own_file).exists())
        ):
            found = Path(spec.origin).parent if spec.submodule_search_locations else spec.origin
            raise ImportError(
                f"{found} hides shakeid's own package '{name}'. Rename it, for example to my_{Path(found).name}."
            )


_refuse_shadowing()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'shakeid' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name]), name)
