"""A day's planned motions: what each is expected to do, from all that the runs before it have shown."""

import math
import re
from dataclasses import replace
from pathlib import PureWindowsPath  # it reads the paths of any host

from daq.errors import InputError
from shakeid.analysis.prediction.curve import predict
from shakeid.output.campaign import Expectation, Run
from shakeid.rig import Rig
from shakeid.rig.fit import fit_of, is_plastic
from shakeid.rig.results import StoredDemands, StoredDrift, StoredFilter, read_result


class Programme:
    """Give it each run in order. A run that has a planned motion's name is that motion."""

    def __init__(self, rig: Rig, seed: int) -> None:
        self._rig, self._seed = rig, seed
        self.expectations = [Expectation(name=motion.name) for motion in rig.spec.planned]
        self._known: StoredFilter | None = None
        self._fitted_to: int | None = None  # the latest run that told anything of the parameters

    def take(self, run: Run, number: int) -> None:
        names = {_plain(stem := PureWindowsPath(run.file).stem), _plain(re.sub(r"^\d+-", "", stem))}
        waiting = [n for n, each in enumerate(self.expectations) if not each.run and _plain(each.name) in names]
        if waiting and not run.error:
            self._expect(waiting[0])
            self.expectations[waiting[0]].run = number
        if not run.filters:
            return
        latest = next(iter(read_result(run).filters.values()))
        if latest.is_usable:
            self._known, self._fitted_to = carried_over(self._rig, self._known, latest), number
        elif any(drift.yield_force for drift in latest.drifts):  # the specimen is no longer the one that was fitted
            self._known, self._fitted_to = carried_over(self._rig, self._known, latest), None

    def forget(self) -> None:
        """After a repair."""
        self._known = self._fitted_to = None

    def refresh(self) -> None:
        """For the motions that are still to come."""
        for index in (n for n, each in enumerate(self.expectations) if not each.run):
            self._expect(index)

    def _expect(self, index: int) -> None:
        entry, motion = self.expectations[index], self._rig.spec.planned[index]
        if entry.fitted_to == self._fitted_to:
            return
        entry.fitted_to, entry.expected, entry.error = self._fitted_to, None, None
        if self._known and self._fitted_to:
            try:
                files = [self._rig.resolve(file) for file in motion.file]
                entry.expected = predict(fit_of(self._rig, self._known), files, [motion.scale], self._seed).curve[0]
            except InputError as error:
                entry.error = str(error)


def carried_over(rig: Rig, earlier: StoredFilter | None, latest: StoredFilter) -> StoredFilter:
    """The latest fit, with what only earlier runs showed: a gentle check says nothing of strengths or of a lean."""
    if earlier is None:
        return latest
    parameters = dict(latest.parameters)
    for name in (name for name in parameters if is_plastic(rig, name)):
        old, new = earlier.parameters[name], parameters[name]
        if (
            old.is_finite
            and not (new.informed and latest.is_usable)
            and (old.at_least or math.inf) > (new.at_least or 0)
        ):
            parameters[name] = old
    own = [name for name in parameters if parameters[name] is latest.parameters[name]]
    drifts = [_joined(*pair) for pair in zip(earlier.drifts, latest.drifts, strict=False)] or earlier.drifts
    covariance = latest.covariance and latest.covariance.of_only(own)
    return replace(latest, parameters=parameters, covariance=covariance, demands=StoredDemands(drifts or latest.drifts))


def _joined(old: StoredDrift, new: StoredDrift) -> StoredDrift:
    """Each run measures its residual drift from its own start."""
    sets = [drift for drift in (old, new) if drift.residual is not None]
    return replace(
        new if new.yield_force else old,
        peak=max(old.peak or 0.0, new.peak or 0.0),
        shear=max(old.shear or 0.0, new.shear or 0.0),
        residual=sum(drift.residual or 0.0 for drift in sets) if sets else None,
        residual_sd=math.hypot(*(drift.residual_sd or 0.0 for drift in sets)) if sets else None,
    )


def _plain(name: str) -> str:
    """Without what a file's name loses, or a hurried typist varies."""
    return re.sub(r"[^\w.]|_", "", name).strip(".").casefold()
