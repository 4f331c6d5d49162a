"""Rigs for the imperfect frames, and their drifts both live and smoothed."""

from contextlib import closing
from dataclasses import replace
from importlib import resources

import numpy as np
import yaml

from estimator.demands.smoother import Smoother
from tests.estimator.records import rig_from

HEIGHT = 0.3


def frame_rig(folder, highpass=0.0, floors=(1, 2, 3), more=None, **keys):
    """The shipped rig `frame`, with heights, and with accelerometers on these floors only. `more` are channels."""
    rig = yaml.safe_load((resources.files("rig_configs") / "frame.yaml").read_text(encoding="utf-8"))
    del rig["source"], rig["rate"]
    for storey in rig["model"]["storeys"]:
        storey["height"] = HEIGHT
    names = ["table", *(f"a{floor}" for floor in floors)]
    rig["channels"] = {name: rig["channels"][name] | {"highpass": highpass} for name in names} | (more or {})
    return rig_from(folder, **rig | keys)


def live_and_smoothed(rig, rows, rate, kind="ekf"):
    """The estimates and the demands of each."""
    estimator = rig.build_filter(kind, rate)
    live = estimator.process(rows)
    return (live, estimator.demands), smoothed(estimator, rows, live)


def smoothed(estimator, rows, live):
    changes = [(event.details["onset"], event.time) for event in estimator.events if event.type == "change"]
    with closing(Smoother(estimator.motion)) as smoother:
        smoother.add(rows, live)
        parts = [
            part
            for _, part in smoother.smooth(
                estimator.motion, estimator.tracker.kalman, estimator.tracker.initialiser, changes
            )
        ]
    whole = {key: np.vstack([getattr(part, key) for part in parts]) for key in ("mean", "variance", "extras")}
    return replace(live, **whole), smoother.motion.demands
