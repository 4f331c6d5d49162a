"""A model's modes, with an sd that reaches the measured ones. A mode that was not measured is a prediction."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from estimator.estimates import Mode, reaching
from estimator.fitting.refit import AGREES

CLEARLY = 4.0  # sd; a measured mode's own sd is an estimate too
OTHER_DAMPING = 0.2  # share; the damping of a real specimen varies as much with its amplitude


def contradicted(modes: Sequence[Mode], measured: Mapping[int, Mode]) -> list[int]:
    """Which modes clearly differ from the measured ones, as they can while noise hides a model's errors."""

    def differs(own: Mode, other: Mode) -> bool:
        frequency = CLEARLY * math.hypot(own.frequency_sd, other.frequency_sd), AGREES * other.frequency
        damping = CLEARLY * math.hypot(own.damping_sd, other.damping_sd), OTHER_DAMPING * other.damping
        return abs(own.frequency - other.frequency) > max(frequency) or abs(own.damping - other.damping) > max(damping)

    return [j for j, own in enumerate(modes) if j in measured and differs(own, measured[j])]


def with_scatter(whole: Mapping[int, Mode], parts: Sequence[Mapping[int, Mode]]) -> dict[int, Mode]:
    """Joints slip more as the motion grows, so the parts of a record differ by more than their own sd explain."""

    def sd(j: int, figure: str) -> float:
        value, own = getattr(whole[j], figure), f"{figure}_sd"
        apart = [
            (getattr(part[j], figure) - value) ** 2 - getattr(part[j], own) ** 2 / 2 for part in parts if j in part
        ]
        return math.sqrt(getattr(whole[j], own) ** 2 + max([0.0, *apart]))

    return {j: replace(mode, frequency_sd=sd(j, "frequency"), damping_sd=sd(j, "damping")) for j, mode in whole.items()}


def with_model_error(
    modes: Sequence[Mode], measured: Mapping[int, Mode], scatter: Sequence[float], stiffness_error: float
) -> list[Mode]:
    """`scatter` is each frequency's between stretches of the record, and `stiffness_error` the least sure stiffness's.

    Both are shares. A prediction is as unsure as the stiffnesses make it, and as the measured modes turned out to be.
    """
    found = {j: _beside(own, measured[j], scatter[j]) for j, own in enumerate(modes) if j in measured}
    frequency = max([stiffness_error / 2, *(own.frequency_sd / own.frequency for own in found.values())])
    damping = max((own.damping_sd / measured[j].damping for j, own in found.items()), default=1.0)
    return [
        found.get(j)
        or replace(
            own,
            frequency_sd=max(own.frequency_sd, frequency * own.frequency),
            damping_sd=math.hypot(own.damping_sd, damping * own.damping),
        )
        for j, own in enumerate(modes)
    ]


def _beside(own: Mode, measured: Mode, scatter: float) -> Mode:
    frequency_sd = math.hypot(measured.frequency_sd, scatter * own.frequency)
    return replace(
        own,
        frequency_sd=reaching(own.frequency - measured.frequency, frequency_sd),
        damping_sd=max(own.damping_sd, reaching(own.damping - measured.damping, measured.damping_sd)),
    )
