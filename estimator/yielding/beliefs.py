"""What an episode's loops say of a model's parameters."""

from collections.abc import Iterable

import numpy as np

from estimator.damage.amplitude import PRIOR_SD
from estimator.estimates import Array
from estimator.models.description import Model, Value
from estimator.tuning.compiled_filter import Belief
from estimator.yielding.episode import Episode
from estimator.yielding.monitor import YieldMonitor
from estimator.yielding.stiffness import Measure

CLEAR = 1.15  # times a shear that left no slip: the least strength at which the law's rounded corner leaves little
SHARED = 0.3  # sd of a strength, as a share, where a neighbour may be the one that yielded
SLOPE_ERROR = 0.08  # sd, as a share, between a loop's slope and the spring that a fit would find


def _by_parameter(model: Model, figures: Iterable[tuple[Value | None, float, float]]) -> Measure:
    """From (name, mean, sd). Storeys that share a parameter give their mean, and their scatter adds to its sd."""
    found, figures = Measure(*np.full((2, len(model.parameters)), np.nan)), list(figures)
    for j, item in enumerate(model.parameters):
        if own := [(mean, sd) for name, mean, sd in figures if name == item.name]:
            means, sds = np.transpose(own)
            found.mean[j], found.sd[j] = means.mean(), np.sqrt(np.mean(sds**2) + means.var())
    return found


def by_storey(model: Model, shares: Array) -> Array:
    """Each storey's share of these, by its spring. One with no spring of its own may have any."""
    named = {item.name: share for item, share in zip(model.parameters, shares.tolist(), strict=True)}
    return np.array([named.get(str(element.spring), shares.max()) for element in model.elements])


def _of_springs(model: Model, episode: Episode, mean: Array, sd: Array) -> Measure:
    springs = [model.elements[storey].spring for storey in episode.gauges.storeys]
    return _by_parameter(model, zip(springs, mean, sd, strict=True))


def springs_kept(model: Model, episode: Episode) -> Measure:
    """Per parameter: the share of itself that it has kept. NaN unless it is a spring whose loops tell."""
    return _of_springs(model, episode, *episode.kept)


def springs_before(model: Model, episode: Episode) -> Measure:
    gauges = episode.gauges
    ratios = np.where(gauges.alone, episode.stiffness / gauges.stiffness, np.nan)
    mean, sd = _of_springs(model, episode, ratios, SLOPE_ERROR * ratios)
    return Measure(mean * gauges.parameters, sd * gauges.parameters)


def laws_found(model: Model, monitor: YieldMonitor) -> Measure:
    """Per parameter: a strength, hardening or rate of degrading, as the loops have it.

    A strength that is unreached is as it was guessed, but clear of the largest shear.
    """
    unreached, shared = monitor.unreached, monitor.shared_strengths.items()
    figures = [(model.elements[storey].strength, force, SHARED * force) for storey, force in shared]
    for storey, (backbone, degrading, *_) in monitor.pasts.items():
        element = model.elements[storey]
        figures += [
            (element.strength, backbone.strength, backbone.strength_sd),
            (element.hardening, backbone.hardening, backbone.hardening_sd),
            (element.degrading, *degrading),
        ]
    guessed = [item for item in model.parameters if item.name in unreached]
    figures += [(item.name, max(item.guess, CLEAR * unreached[item.name]), item.sd) for item in guessed]
    return _by_parameter(model, figures)


def after(model: Model, before: Belief, kept: Measure) -> Belief:
    """A spring whose loss is unknown may have lost much."""
    unknown, (mean, covariance) = model.springs & np.isnan(kept.mean), before
    share, sd = np.where(unknown, 1.0, kept.mean), np.where(unknown, PRIOR_SD, kept.sd)
    return replaced(model, before, Measure(mean * share, np.sqrt((mean * sd) ** 2 + covariance.diagonal())))


def replaced(model: Model, belief: Belief, found: Measure) -> Belief:
    """With these figures in place of its own, wherever they are known."""
    known, (low, high) = np.isfinite(found.mean + found.sd), np.array([(p.low, p.high) for p in model.parameters]).T
    inside = found.mean.clip(low + found.sd / 10, high - found.sd / 10)
    covariance = belief[1] * np.outer(~known, ~known) + np.diag(np.where(known, found.sd**2, 0.0))
    return np.where(known, inside, belief[0]), covariance
