"""The `neumann` filter of Tipireddy, Nasrellah and Manohar (2008), with step control and estimated noise."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from estimator.errors import ModelError
from estimator.estimates import INFORMED_SHARE, Array, Estimate, Event, Mode
from estimator.models.description import Parameter
from estimator.models.structure import Structure
from estimator.updating import noise
from estimator.updating.kalman import Pass, Prior, iterate
from estimator.updating.measurement import Measurement, Squares
from estimator.updating.response import respond
from estimator.updating.search import search

PASSES = 100
MAX_SLOPES = 50_000_000  # readings times unknowns; two passes' worth are held at once
TOLERANCE = 0.01  # of the cost: no unknown would move by a tenth of its sd
_ROUNDS = 12
_END = 1.0  # events are raised at the end of pseudo-time
_ALTERNATIVE = 12.0  # of cost: a solution that is higher by more is under a 400th as likely
_FAR_FROM_GUESS = 4.0  # prior sd


@dataclass(frozen=True)
class Fit:
    """What the tests say of the structure."""

    structure: Structure
    unknowns: Sequence[Parameter]
    tests: list[Squares]
    noise_estimates: list[noise.NoiseEstimate]
    last: Pass
    history: list[Array]  # the estimate after each pass over all the data
    settled: bool
    alternatives: list[Array] = field(default_factory=list)  # other estimates that explain the data about as well
    tolerance: float = 0.0  # the sd of the scale of force, as a share; no residual shows that error

    @cached_property
    def parameters(self) -> dict[str, Estimate]:
        lower_bound = (
            bool(self.alternatives)
            or not self.settled
            or any(v.misfit.any() or v.assumed for v in self.noise_estimates)
        )
        gaps = np.reshape(self.alternatives, (-1, len(self.unknowns))) - self.last.theta
        sds = np.hypot(
            self.last.sd, abs(gaps).max(axis=0, initial=0.0) / 2
        ).tolist()  # every alternative is within 2 sd
        return {
            p.name: Estimate(
                mean,
                math.hypot(sd, self.tolerance * mean * bool(p.scales)),
                sd < INFORMED_SHARE * p.sd,
                sd_is_lower_bound=lower_bound,
            )
            for p, mean, sd in zip(self.unknowns, self.last.theta.tolist(), sds, strict=True)
        }

    @cached_property
    def modes(self) -> list[Mode]:
        """The first three, and any more near the tested band; higher ones would owe more to the mesh than the data."""
        modes = self.structure.modes(self.last.theta, self.last.covariance)
        bands = [test.measurement.experiment.omega for test in self.tests]
        top = max((omega.max() for omega in bands if omega is not None), default=0.0) / (2 * np.pi)
        modes = modes[:3] + [mode for mode in modes[3:] if mode.frequency < 1.2 * top]
        # Alternatives mostly share their modes, so the sd are widened only by how far theirs really differ.
        for alternative in self.alternatives:
            others = self.structure.modes(alternative, self.last.covariance)
            for index, (mode, other) in enumerate(zip(modes, others, strict=False)):
                modes[index] = replace(
                    mode,
                    frequency_sd=math.hypot(mode.frequency_sd, (other.frequency - mode.frequency) / 2),
                    damping_sd=math.hypot(mode.damping_sd, (other.damping - mode.damping) / 2),
                )
        unsure = any(found.sd_is_lower_bound for found in self.parameters.values())
        return [replace(mode, sd_is_lower_bound=unsure) for mode in modes]

    @property
    def nis(self) -> float:
        """The mean squared residual, in units of the noise as given or estimated."""
        total = sum(
            np.sum(abs(innovations.residual * (test.noise / assessed.noise)[:, None]) ** 2)
            for test, assessed, innovations in zip(self.tests, self.noise_estimates, self.last.innovations, strict=True)
        )
        return float(total / sum(test.measurement.counts.sum() for test in self.tests))

    @cached_property
    def curves(self) -> list[np.ndarray]:
        """Per test, (channels, rows): the fitted readings, with any offsets that were found."""
        curves = [respond(self.structure, test.measurement.experiment, self.last.theta) for test in self.tests]
        for test, y in zip(self.tests, curves, strict=True):
            y[test.floating] += np.nanmean((test.measurement.readings - y)[test.floating], axis=1, keepdims=True)
        return curves

    @property
    def events(self) -> list[Event]:
        return list(self._events())

    def _events(self) -> Iterator[Event]:
        if not self.settled:
            message = f"The estimate was still moving after {len(self.history)} passes. Allow more, or guess closer."
            yield Event("divergence", _END, message)
        for alternative in self.alternatives:
            values = ", ".join(
                f"{self.structure.parameters[i]} = {alternative[i]:.4g}"
                for i in np.flatnonzero(self.last.apart(alternative))
            )
            message = f"The tests fit about as well with {values}. Add a sensor, or a static test, to tell them apart."
            yield Event("ambiguous", _END, message)
        for index, (test, assessed) in enumerate(zip(self.tests, self.noise_estimates, strict=True)):
            name, details = test.measurement.name, {"test": index + 1}
            if assessed.misfit.any():
                channels = [test.measurement.channels[i] for i in np.flatnonzero(assessed.misfit)]
                message = _misfit_message(test.measurement, self.curves[index], assessed.misfit)
                yield Event("misfit", _END, message, {**details, "channels": channels})
            if test.floating.any():
                message = f"{name}: the readings are not zero without load, so each channel's offset was estimated."
                yield Event("offset", _END, message, details)
            if assessed.assumed:
                message = f"{name}: too few readings to estimate the noise, so it is assumed. Give this test's 'noise'."
                yield Event("noise", _END, message, details)
        for p, z in zip(self.unknowns, self.last.z, strict=True):
            mean = self.parameters[p.name].mean
            if p.uniform and min(mean - p.low, p.high - mean) < 1e-3 * p.sd:
                message = f"{p.name} ended at the edge of its range, {mean:.4g}. Widen the range."
                yield Event("prior", _END, message, {"parameter": p.name})
            elif abs(z) > _FAR_FROM_GUESS:
                message = f"{p.name} ended {abs(z):.0f} sd from its guess. Check the guess, the loads and the units."
                yield Event("prior", _END, message, {"parameter": p.name})


def update(
    structure: Structure, unknowns: Sequence[Parameter], measurements: Sequence[Measurement], passes: int = PASSES
) -> Fit:
    """Estimate the unknowns in at most `passes` global iterations. The structure must pass its `check_stands`."""
    if (readings := sum(int(m.counts.sum()) for m in measurements)) * len(unknowns) > MAX_SLOPES:
        cure = f"the limit is {MAX_SLOPES // len(unknowns):,}. Narrow a 'band', or use fewer rows or channels."
        raise ModelError(f"{readings:,} readings are too many for {len(unknowns)} unknowns; {cure}", ("tests",))
    prior = Prior(unknowns)
    tests = [Squares(m, noise.first_noise(m), np.zeros(len(m.channels), bool)) for m in measurements]
    best, *others = search(structure, prior, tests)
    fit = _settle(structure, unknowns, tests, best, passes)
    if not others:
        return fit

    def local_minima(fit: Fit, starts: Sequence[Array]) -> list[Pass]:
        """Where each start leads under the fit's own weights, so that their costs compare; the lowest first."""
        begun = (Pass.about(theta, structure, prior, fit.tests) for theta in starts)
        ended = (iterate(start, structure, fit.tests, passes, TOLERANCE)[0] for start in begun)
        return sorted((found for found in ended if fit.last.apart(found.theta).any()), key=lambda found: found.cost)

    found = local_minima(fit, others)
    if found and found[0].cost < fit.last.cost:
        others = [fit.last.theta, *(other.theta for other in found[1:])]
        fit = _settle(structure, unknowns, tests, found[0].theta, passes)
        found = local_minima(fit, others)
    alternatives: list[Pass] = []
    for other in found:
        if other.cost < fit.last.cost + _ALTERNATIVE and all(
            alternative.apart(other.theta).any() for alternative in alternatives
        ):
            alternatives.append(other)
    return replace(fit, alternatives=[alternative.theta for alternative in alternatives])


def _settle(
    structure: Structure, unknowns: Sequence[Parameter], tests: list[Squares], theta: Array, passes: int
) -> Fit:
    prior = Prior(unknowns)
    last = Pass.about(theta, structure, prior, tests)
    if not np.isfinite(last.cost):
        raise ModelError("the model's response is not finite. Check its values, and give it damping.", ("model",))
    revised = list(map(noise.widened, tests, last.innovations))
    history: list[Array] = []
    for _ in range(_ROUNDS):  # the weights follow the residuals, and the residuals the weights
        if not all(map(_alike, tests, revised)):
            tests, last = revised, Pass.about(last.theta, structure, prior, revised)
        last, estimates, settled = iterate(last, structure, tests, passes - len(history), TOLERANCE)
        history += estimates
        noise_estimates = [
            noise.judge(t, found, last.covariance) for t, found in zip(tests, last.innovations, strict=True)
        ]
        revised = [
            _revise(test, assessed, structure, last.theta)
            for test, assessed in zip(tests, noise_estimates, strict=True)
        ]
        if all(map(_alike, tests, revised)):
            break
    return Fit(structure, unknowns, tests, noise_estimates, last, history, settled)


def _revise(test: Squares, assessed: noise.NoiseEstimate, structure: Structure, theta: Array) -> Squares:
    measurement = test.measurement
    if measurement.static and not test.floating.any():
        floating = noise.floating_channels(measurement, respond(structure, measurement.experiment, theta))
        if floating.any():  # the noise estimate blamed the offsets on the noise
            return Squares(measurement, test.noise, floating)
    return Squares(measurement, assessed.effective, test.floating)


def _alike(old: Squares, new: Squares) -> bool:
    return np.allclose(old.noise, new.noise, rtol=0.05, atol=0) and np.array_equal(old.floating, new.floating)


def _misfit_message(measurement: Measurement, fitted: np.ndarray, misfit: np.ndarray) -> str:
    """It names the worst channel, and the likely slip if that channel is a multiple of the model."""
    measured, fitted = (np.where(measurement.present, values, 0) for values in (measurement.readings, fitted))
    size, model = (np.maximum(np.linalg.norm(values, axis=1), 1e-150) for values in (measured, fitted))
    error = np.linalg.norm(measured - fitted, axis=1) / np.maximum(size, model)
    worst = int(np.argmax(np.where(misfit, error, -1)))
    name, ratio = measurement.channels[worst], size[worst] / model[worst]
    likeness = np.vdot(fitted[worst], measured[worst]).real / size[worst] / model[worst]
    if not measured[worst].any():
        hint = f"'{name}' reads only zeros."
    elif likeness < -0.7:
        hint = f"'{name}' has the opposite sign to the model's: try 'scale: -1'."
    elif not 1 / 3 < ratio < 3:
        hint = f"'{name}' reads {ratio:.3g} times what the model does: check its unit, its place and the loads."
    else:
        hint = f"'{name}' is furthest off, by {100 * error[worst]:.3g} %."
    return (
        f"{measurement.name}: the model misses {misfit.sum()} of {len(misfit)} channels by more than noise. {hint} "
        "The sd are widened for it, but the true error may be larger."
    )
