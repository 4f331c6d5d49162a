"""Runs of one imperfect frame and one set of sensors, in which only the motion, the offsets and the damage differ."""

from functools import cache
from importlib import resources

import numpy as np
import yaml

from tests.estimator import imperfect

RATE = 200


def frame_keys():
    keys = yaml.safe_load((resources.files("rig_configs") / "frame.yaml").read_text(encoding="utf-8"))
    del keys["source"], keys["rate"]
    return keys


def virtual_keys():
    keys = frame_keys()
    keys["channels"]["a2"]["virtual"] = True
    keys["channels"]["sway"] = {"measures": "relative_displacement", "floor": 2, "virtual": True}
    return keys


@cache
def specimen(number, motion=imperfect.noise, left=(1, 1, 1), duration=20):
    own = np.random.default_rng([1, number])
    found = imperfect.shake(
        np.random.default_rng(1), imperfect.TYPICAL, lambda _, t: motion(own, t), left=left, duration=duration
    )
    for name in ("table", "a1", "a2", "a3"):
        found.columns[name] = found.columns[name] + 0.05 * own.standard_normal()
    return found


def run(*arguments, **options):
    return dict(specimen(*arguments, **options).columns)


def saved(path, columns):
    np.savetxt(path, np.column_stack(list(columns.values())), delimiter=",", header=",".join(columns), comments="")
    return path
