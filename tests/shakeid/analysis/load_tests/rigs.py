"""Small rigs whose data come from closed forms, for the tests of load tests."""

import numpy as np
import yaml

from shakeid.analysis.load_tests.identify import identify_tests
from shakeid.rig import load_rig

K, C, MASS = 900.0, 1.5, 2.0
HERTZ = np.linspace(0.5, 8, 151)
RECEPTANCE = 1 / (K - MASS * (2 * np.pi * HERTZ) ** 2 + 2j * np.pi * HERTZ * C)
ACCELERANCE = -((2 * np.pi * HERTZ) ** 2) * RECEPTANCE


def oscillator(channel=(), **test):
    return {
        "model": {"type": "shear_frame", "storeys": [{"mass": MASS, "spring": "k", "damper": "c"}]},
        "parameters": {"k": {"guess": 1100, "sd": 400, "truth": K}, "c": {"guess": 1, "sd": 1, "truth": C}},
        "channels": {"a": {"measures": "acceleration", **dict(channel)}},
        "tests": [{"type": "frf", "file": "data.csv", "force": {"floor": 1}, **test}],
    }


def span():
    """A simply supported beam, 4 m long, under one crossing load of 1 kN."""
    return {
        "model": {
            "type": "beam",
            "elements": [{"length": 1.5, "EI": "EI"}, {"length": 2.5, "EI": "EI"}],
            "supports": [{"node": 0, "fix": "deflection"}, {"node": 2, "fix": ["deflection"]}],
        },
        "parameters": {"EI": {"guess": 1e6, "sd": 5e5}},
        "channels": {"w": {"measures": "deflection", "x": 2}},
        "tests": [{"type": "moving_load", "file": "data.csv", "axles": [{"load": 1000}]}],
    }


def table(heading, *columns, separator=","):
    rows = [separator.join(f"{cell:.12g}" for cell in row) for row in zip(*columns, strict=True)]
    return "\n".join([heading] * bool(heading) + rows) + "\n"


def saved(folder, rig, data=None):
    (folder / "rig.yaml").write_text(yaml.safe_dump(rig, sort_keys=False), encoding="utf-8")
    if data is not None:
        (folder / "data.csv").write_text(data, encoding="utf-8")
    return load_rig(folder / "rig.yaml")


def means(rig):
    """The estimates, from a fit that must raise no event."""
    result = identify_tests(rig)
    assert not result.events
    return [found.mean for found in result.filters["neumann"].parameters.values()]
