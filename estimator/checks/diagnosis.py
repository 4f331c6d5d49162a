"""From a trial run's columns to their wiring, and to what the run could not tell."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from estimator.checks import trials
from estimator.checks.linear import Linear
from estimator.checks.screens import moves
from estimator.checks.search import FAIR, POOR, Explanation, Search
from estimator.checks.spectra import USABLE, Spectra
from estimator.checks.stretches import strongest_stretch
from estimator.checks.wiring import Wiring, unit_ratio
from estimator.compiler.numeric import NumericModel
from estimator.estimates import Array
from estimator.models.description import Model, Parameter
from estimator.signals.readings import gentle_stretches, mended
from estimator.signals.spectra import BANDS

PERIODS = 200  # of the slowest mode: the longest stretch that is judged
FEWEST = 512  # samples, for a part of the record to have a spectrum
MOST_STATES = 60
CLIPPED_SLACK = np.log(3)
UNDETERMINED_SD = 0.1  # a log gain with this sd is held by the guesses, not by the record
FAR = 4.0  # prior sd
UNCHECKED = "so sign, swap, scale and delay were not checked."


@dataclass(frozen=True)
class Diagnosis:
    wiring: Wiring
    verified: bool  # under this wiring, the model explains every live channel
    notes: list[str]
    missed: tuple[int, ...] = ()  # the columns that the model gets far wrong, however they are taken


def diagnose(model: Model, columns: Array, rate: float, dead: Collection[int], clipped: Collection[int]) -> Diagnosis:
    """`columns` holds the model's sensors in order, and each sensor's `size` turns its column into SI.

    No linear model explains a specimen that yields, so its wiring is judged on the gentle motion before or after.
    """
    whole, nu = _diagnose(model, columns, rate, dead, clipped), len(model.inputs)
    for part in gentle_stretches(columns[:, nu:]) if nu and model.elements and not whole.verified else ():
        if (
            part.stop - part.start > FEWEST
            and (gentle := _diagnose(model, columns[part], rate, dead, clipped)).verified
        ):
            note = (
                f"The wiring was checked from {part.start / rate:.3g} to {part.stop / rate:.3g} s. The model misses the"
                " stronger motion, as it does when the specimen yields or a sensor is overloaded."
            )
            return replace(gentle, notes=[note, *gentle.notes])
    return whole


def _diagnose(model: Model, columns: Array, rate: float, dead: Collection[int], clipped: Collection[int]) -> Diagnosis:
    nu, count = len(model.inputs), len(model.sensors)
    live = np.array([j not in dead for j in range(count)])
    if obstacle := _obstacle(model, columns, live):
        return Diagnosis(Wiring.as_written(count), False, [f"{obstacle}, {UNCHECKED}"])
    linear = Linear(NumericModel(model))
    poles = linear.frequencies(np.zeros(linear.size))
    slowest, fastest = (poles[0], poles[-1]) if len(poles) else (rate / len(columns), USABLE * rate)

    def stretch(length: float) -> Array:
        part = strongest_stretch(columns[:, live], int(max(length, 1024)), max(int(rate / fastest / 4), 2))
        return mended(columns[part], nu)

    def by_filter() -> trials.Trials:
        return trials.Trials(model, np.where(live, stretch(trials.SAMPLES), np.nan), rate)

    found = None
    if nu:
        top = min(USABLE * rate, 10 * fastest, 0.8 * (model.bandwidth or rate))
        y = stretch(min(PERIODS * rate / slowest, len(columns)))
        spectra = Spectra(y, rate, max(top, min(USABLE, BANDS**2 / len(y)) * rate))  # enough for a noise floor
        sizes = np.array([sensor.size for sensor in model.sensors])
        slack = np.array([CLIPPED_SLACK * (j in clipped or any(i < nu for i in clipped)) for j in range(count)])
        found = Search(linear, spectra, sizes, np.flatnonzero(live[nu:]), slack).run()
    if found and found.credible:
        diagnosis = _from_spectra(model, linear, found)
        if linear.numeric.linear or not diagnosis.wiring.faults:
            return diagnosis
        judge = by_filter()  # a nonlinear model's small motion may mislead, so its own filter must agree
        if judge.run(Wiring.as_written(count)).score - judge.run(diagnosis.wiring).score > np.log(trials.BETTER):
            return diagnosis
    elif found and linear.numeric.linear:
        return Diagnosis(
            Wiring.as_written(count), False, [_unexplained(found)], tuple((nu + np.flatnonzero(live[nu:])).tolist())
        )
    return _from_trials(model, *by_filter().search(), narrow=found is None)


def _obstacle(model: Model, columns: Array, live: np.ndarray) -> str | None:
    if not live[: len(model.inputs)].all():
        return "Nothing can be predicted with a dead input"
    if not live[len(model.inputs) :].any():
        return "No working channel measures the structure"
    if not moves(columns[:, live]):
        return "The record holds only noise"
    if len(model.states) > MOST_STATES:
        return f"The model has {len(model.states)} states and this check takes {MOST_STATES}"
    return None


def _unexplained(found: Explanation) -> str:
    return (
        f"The model misses this record by {min(found.errors.max(), 1):.0%} under any wiring, so no"
        " sign, swap, scale or delay is the cause. Check the model, its guesses, the rate and the sensors' kinds."
    )


def _from_spectra(model: Model, linear: Linear, found: Explanation) -> Diagnosis:
    wiring, sensors = found.fit.wiring, found.comparison.sensors
    gain_sd = found.comparison.gain_sd(found.fit)
    gain, delay, source = wiring.gain.copy(), wiring.delay.copy(), wiring.source.copy()
    for j in np.flatnonzero(np.abs(gain) != 1):
        tolerance = max(3 * gain_sd[j], 0.02, 0.4 * np.median(found.errors))
        gain[j] = np.copysign(unit_ratio(abs(gain[j]), min(tolerance, 0.7)) or float(f"{abs(gain[j]):.3g}"), gain[j])
    # What the model does not explain even so, cannot be blamed on the wiring.
    unexplained = sensors[found.errors > POOR]
    gain[unexplained], delay[unexplained] = 1.0, 0.0
    for cycle in wiring.cycles:
        if np.isin(cycle, unexplained).any():
            source[cycle], gain[cycle], delay[cycle] = cycle, 1.0, 0.0
    notes = list(_limits(model, linear, found, gain_sd))
    return Diagnosis(
        replace(wiring, source=source, gain=gain, delay=delay),
        bool(found.errors.max() < FAIR),
        notes,
        tuple(source[unexplained].tolist()),
    )


def _limits(model: Model, linear: Linear, found: Explanation, gain_sd: Array) -> Iterator[str]:
    fit, sensors = found.fit, found.comparison.sensors
    names = [f"'{model.sensors[column].name}'" for column in fit.wiring.source]
    for j, error in zip(sensors, found.errors, strict=True):
        if error >= FAIR:
            yield (
                f"The model misses {names[j]} by {min(error, 1):.0%} under any wiring. Check what it measures,"
                " where it is, and that it reads well above its noise."
            )
    if vague := [
        names[j] for j in range(len(names)) if gain_sd[j] > UNDETERMINED_SD and (j in sensors or j < linear.nu)
    ]:
        yield f"A wrong scale on {' or '.join(vague)} looks just like other parameter values, unless it is gross."
    for item, q, value in zip(model.parameters, fit.q, linear.parameters(fit.q), strict=True):
        if abs(q) > FAR and abs(value - item.guess) > 2 * item.sd and linear.numeric.linear:
            yield _far_from_guess(item, value)


def _from_trials(model: Model, trial: trials.Trial, close: bool, *, narrow: bool) -> Diagnosis:
    reason = "The input holds too few frequencies" if narrow else "The motion is too far from linear"
    reason = reason if model.inputs else "The rig has no input, which it needs"
    notes = [
        f"{reason} for the full check. Only signs, swaps and wrong units were tried, using the filter. A delay, or a"
        " scale that the parameters can absorb, would go unseen. Gentle broad-band shaking tells more."
    ]
    if not close:
        notes.append("The model does not explain the record, and none of those faults accounts for that.")
    for item in model.parameters if close else ():
        value = trial.parameters[item.name]
        if abs(value - item.guess) > FAR * item.sd or (item.guess > 2 * item.sd and value < item.guess / 10):
            notes.append(_far_from_guess(item, value))
    missed = () if close or not model.inputs else tuple(range(len(model.inputs), len(model.sensors)))
    return Diagnosis(trial.wiring, close, notes, missed)


def _far_from_guess(item: Parameter, value: float) -> str:
    return (
        f"The record suggests about {value:.2g} for {item.name}, far from its guess of {item.guess:.3g}."
        " Check the guess, and each channel's unit and place."
    )
