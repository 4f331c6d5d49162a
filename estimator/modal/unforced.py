"""Which of a band's stable poles are modes, when nothing measures the input: those that make a peak of their own."""

from dataclasses import replace
from itertools import zip_longest

import numpy as np

from estimator.modal.bands import Record
from estimator.modal.decay import free_decays
from estimator.modal.peaks import Lines
from estimator.modal.poles import ALIKE, WANDER, Pole, mac, repeats
from estimator.modal.subspace import Poles, Subspace

EVIDENCE = 11.0  # log likelihood ratio; the best of a thousand peaks of noise reaches about 8
CLEAN = 12.0  # sds of damping: a decay as clean as this is no chance ripple in the spectrum of a burst
BRIEF = 0.3  # of the record
BROAD = 0.03  # damping beyond which a peak's flanks leave its band
MOST_DAMPING = 0.2  # a broader hump is as likely the excitation's
JOINED = 3.0  # half-widths: poles within them are parts of the mode


def unforced_modes(record: Record, subspace: Subspace, orders: list[Poles], stable: list[Pole]) -> list[Pole]:
    if not stable:
        return []
    lines = subspace.lines()
    distinct: list[Pole] = []
    for pole in sorted(stable, key=lambda pole: -pole.energy):
        if not repeats(pole, distinct, lines.spacing / 2):
            distinct.append(pole)
    peaks = [pole for pole in distinct if lines.evidence(pole) > EVIDENCE / 3]
    joined = [_whole(pole, [other for other in peaks if other is not pole], subspace, orders) for pole in peaks]
    whole = [pole for pole in joined if pole and pole.centre > 0 and abs(pole.damping) < MOST_DAMPING]
    decays = free_decays(subspace.band, whole, _leaking(subspace, orders, whole)) if whole and not record.inputs else []

    def overall(pole: Pole) -> Pole:
        return record.responses.measured(subspace.band.in_record(pole))

    return [
        decay or pole
        for pole, decay in zip_longest(whole, decays)
        if (decay and _clean(decay) and record.responses.evidence(overall(decay)) > 1)
        or _stands_out(pole, lines, overall(pole), record.responses)
    ]


def _clean(pole: Pole) -> bool:
    return -pole.s.real > CLEAN * pole.decay_sd


def _leaking(subspace: Subspace, orders: list[Poles], modes: list[Pole]) -> np.ndarray:
    """The poles beyond the band's edges, whose skirts reach into it."""
    band, poles = subspace.band, orders[len(orders) // 2]
    outside = np.abs(poles.s.imag / (2 * np.pi) - band.centre) > (band.high - band.low) / 2 if band.centre else False
    apart = np.all([np.abs(poles.s - mode.s) > JOINED * abs(mode.s.real) for mode in modes], axis=0)
    return poles.s[outside & apart]


def _stands_out(pole: Pole, steadied: Lines, overall: Pole, whole: Lines) -> bool:
    """`steadied` are the band's weighted lines. `overall` is the same pole in the `whole` record's."""
    if steadied.duty(pole) < BRIEF and whole.evidence(overall) <= 0:
        return False  # only the weights made it show
    views = [(steadied, pole)]
    if pole.damping > BROAD:
        views.append((whole, overall))
    # The lines of a short burst are not independent, so they prove less.
    clean = _clean(pole)
    return all(lines.evidence(one) * (1 if clean else min(2 * lines.duty(one), 1)) > EVIDENCE for lines, one in views)


def _whole(pole: Pole, others: list[Pole], subspace: Subspace, orders: list[Poles]) -> Pole | None:
    """High orders split a mode into several poles. Join them at each order, and take the middle one of the results."""
    resolution = 2 * np.pi * subspace.band.rate / len(subspace.weights)
    best = None
    for _ in range(2):
        width, found = max(abs(pole.s.real), resolution), []
        for poles in orders[len(orders) // 4 :]:
            distances = np.array([_distance(poles, one, resolution) for one in (pole, *others)])
            reach = np.minimum(JOINED * (width + np.abs(poles.s.real)), max(WANDER * pole.s.imag, width))
            near = (np.abs(poles.s.imag - pole.s.imag) < reach) & (np.abs(poles.s.real) < JOINED * width)
            members = near & (distances.argmin(axis=0) == 0) & (mac(poles.shapes, pole.shape)[:, 0] > ALIKE / 2)
            if members.any():
                found.append(subspace.joined(poles, members, pole.shape))
        if not found:
            break
        s = np.array([one.s for one, _, _ in found])
        pole, left, right = found[int(np.abs(s[:, None] - s).sum(axis=1).argmin())]
        best = pole, left, right, np.median(np.abs(s.real - pole.s.real)), np.median(np.abs(s.imag - pole.s.imag))
    if best is None:
        return None
    pole, left, right, *among_orders = best
    decay_sd, omega_sd = np.hypot(subspace.scatter(pole.s, left, right), among_orders).tolist()
    return replace(pole, decay_sd=decay_sd, omega_sd=omega_sd)


def _distance(poles: Poles, pole: Pole, resolution: float) -> np.ndarray:
    apart = np.abs(poles.s - pole.s) / max(abs(pole.s.real), resolution)
    return apart + JOINED * (1 - mac(poles.shapes, pole.shape)[:, 0])
