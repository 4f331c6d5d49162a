"""The filters. Each is one module and one row here."""

import importlib
from typing import Any

# A filter's class is built as `cls(model, rate, options, seed)`, where `options` is an instance of `cls.Options`,
# a frozen dataclass whose fields are the filter's keys in a rig file.
FILTERS = {
    "kf": "gaussian.Kf",
    "ekf": "gaussian.Ekf",
    "ukf": "gaussian.Ukf",
    "ltl": "transversal.Ltl",
    "mtrl": "transversal.Mtrl",
    "density": "particle.Density",
    "bootstrap": "particle.Bootstrap",
    "sis": "particle.Sis",
    "bank": "particle.Bank",
    "rbpf": "particle.Rbpf",
}


def filter_class(kind: str) -> Any:
    module, name = FILTERS[kind].split(".")
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)
