"""Measures a structure's modes from a record, with no model and nothing to choose.

1. `bands` splits the record into octaves.
2. In each, `subspace` identifies models of many orders, and `stabilisation` keeps the poles that stay put.
3. `forced` or `unforced` keeps those that the record bears out, with one pole to a mode, and gives their sd.
4. `selection` lists each mode once, without the hum and harmonics that `tones` finds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from estimator.estimates import Array, Mode
from estimator.modal.bands import Record
from estimator.modal.poles import STRONG, Pole, real_shape
from estimator.modal.rows import rows_of
from estimator.modal.selection import select
from estimator.modal.shapes import shape_sd
from estimator.modal.stabilisation import all_orders, stable_poles
from estimator.modal.subspace import Subspace
from estimator.modal.unforced import unforced_modes

LEAST_READINGS = 50
CLOCK = 5e-5  # the error of an ordinary quartz clock, which no frequency can beat


@dataclass(frozen=True)
class MeasuredModes:
    modes: list[Mode] = field(default_factory=list)  # ascending
    shares: list[float] = field(default_factory=list)  # each mode's share of a response's variance, on average
    reason: str | None = None  # why there are no modes
    tones: list[float] = field(default_factory=list)  # Hz of the peaks that were hum or harmonics
    poles: Array = field(default_factory=lambda: np.zeros((0, 3)))  # frequency, order, and 1 if stable
    shape_sds: list[dict[str, float]] = field(default_factory=list)  # the largest amplitude is 1 by definition


def measure_modes(
    responses: Array,
    rate: float,
    inputs: Array | None = None,
    band: tuple[float, float] | None = None,
    *,
    names: Sequence[str] | None = None,
) -> MeasuredModes:
    """The modes within `band` (Hz), from (samples, channels) arrays in which NaN is a missing reading.

    Shapes are in the responses' own units, by their `names`, or else by "0", "1" and so on. A response that never
    varies is left out of them. If no input varies, the modes are measured from the responses alone.
    """
    if len(responses) < LEAST_READINGS:
        return MeasuredModes(reason=f"The record has {len(responses)} samples, and a mode needs {LEAST_READINGS}.")
    moving = _varying(responses)
    if not moving:
        return MeasuredModes(reason=f"No response varies over {LEAST_READINGS} readings. Check the sensors' cables.")
    drives = [] if inputs is None else list(_varying(inputs).values())
    record = Record([*drives, *moving.values()], len(drives), rate)
    low, high = band or (0.0, rate / 2)
    stable, peaks, diagram = _identify(record, high)
    poles, tones = (
        sorted((pole for pole in found if low <= pole.frequency <= high), key=lambda pole: pole.frequency)
        for found in select(record, stable, peaks)
    )
    labels = [str(j) if names is None else names[j] for j in moving]
    dropped = [pole.frequency for pole in tones]
    steps = np.array([_usual_step(column) for column in moving.values()])
    poles = [pole for pole in poles if not _is_alias(pole, poles, rate / steps, steps > 1.5)]
    scales = [record.scales[record.inputs :] / _bridging_gain(pole.frequency / rate, steps) for pole in poles]
    return MeasuredModes(
        [_mode(pole, own, labels) for pole, own in zip(poles, scales, strict=True)],
        [min(float(pole.energy) / len(moving), 1.0) for pole in poles],
        None if poles else _why_none(record, dropped, band),
        dropped,
        diagram[(diagram[:, 0] >= low) & (diagram[:, 0] <= high)],
        [_shape_sd(record, pole, own, labels) for pole, own in zip(poles, scales, strict=True)],
    )


def _usual_step(column: Array) -> float:
    """The samples from one reading to the next, gaps aside."""
    steps = np.diff(np.flatnonzero(np.isfinite(column)))
    return float(steps[steps <= 2 * np.median(steps)].mean())


def _is_alias(pole: Pole, poles: list[Pole], rates: Array, slow: np.ndarray) -> bool:
    """Whether only slow channels show it, above half their rate or where that rate folds another mode."""

    def is_slow(one: Pole) -> bool:
        return bool(np.linalg.norm(one.shape[slow]) > 0.9 * np.linalg.norm(one.shape))

    if not is_slow(pole):
        return False
    rate = rates[np.argmax(np.abs(pole.shape) * slow)]
    fast = np.array([other.frequency for other in poles if not is_slow(other)])
    folded = np.abs(fast - rate * np.round(fast / rate))
    return bool(pole.frequency > rate / 2 or (np.abs(folded - pole.frequency) < 0.002 * rate).any())


def _bridging_gain(cycles: float, steps: Array) -> Array:
    """What straight lines between a slow channel's readings keep of a tone with this many cycles a sample."""
    return np.maximum((np.sinc(cycles * steps) / np.sinc(cycles)) ** 2, 0.05)


def _varying(values: Array) -> dict[int, Array]:
    columns = np.asarray(values, float).reshape(len(values), -1).T
    readings = (column[np.isfinite(column)] for column in columns)
    return {j: columns[j] for j, y in enumerate(readings) if len(y) >= LEAST_READINGS and y.min() < y.max()}


def _identify(record: Record, high: float) -> tuple[list[Pole], list[Pole], Array]:
    """The stable poles, those of them that make a peak in the responses, and the stabilisation diagram."""
    candidates: list[Pole] = []
    peaks: list[Pole] = []
    diagram = [np.zeros((0, 3))]
    for band in record.bands(high):
        try:
            if not (rows := rows_of(band, record.inputs)):
                continue
            subspace = Subspace(band, record.inputs, rows)
            orders = all_orders(subspace)
        except np.linalg.LinAlgError:  # the band holds only rounding errors, but for a stretch that was left out
            continue
        stable, points = stable_poles(subspace, orders)
        stable = [pole for pole in stable if pole.centre < record.rate / 2]
        candidates += map(band.in_record, stable)
        diagram.append(points)
        strong = [pole for pole in stable if not record.inputs or band.in_record(pole).energy > STRONG / 10]
        peaks += map(band.in_record, unforced_modes(record, subspace, orders, strong))
    return candidates, peaks, np.vstack(diagram)


def _mode(pole: Pole, scales: Array, names: list[str]) -> Mode:
    shape = real_shape(pole.shape) * scales
    shape /= shape[np.abs(shape).argmax()]
    sds = float(np.hypot(pole.omega_sd / (2 * np.pi), CLOCK * pole.frequency)), float(pole.decay_sd / abs(pole.s))
    return Mode(pole.frequency, pole.damping, *sds, dict(zip(names, shape.tolist(), strict=True)))


def _shape_sd(record: Record, pole: Pole, scales: Array, names: list[str]) -> dict[str, float]:
    largest = int(np.abs(real_shape(pole.shape) * scales).argmax())
    with np.errstate(over="ignore"):
        sds = shape_sd(record.responses, pole, largest) * scales / scales[largest]
    return dict(zip(names, np.nan_to_num(sds).tolist(), strict=True))


def _why_none(record: Record, tones: list[float], band: tuple[float, float] | None) -> str:
    where = f" between {band[0]:g} and {band[1]:g} Hz" if band else ""
    if tones:
        listed = ", ".join(f"{frequency:.4g}" for frequency in tones[:5])
        return (
            f"The only peaks{where}, at {listed} Hz, do not die away within the record's {record.duration:.3g} s, so"
            " they are taken for hum or a machine. If one is a lightly damped mode, record for longer."
        )
    if record.inputs:
        return (
            f"No resonance{where} follows the input. Shake harder, for longer or over a wider band, and check that the"
            " input is the right channel."
        )
    return f"No peak{where} stands clear of the noise. Excite the structure more strongly, or record for longer."
