"""A baseline that was measured in one run, for other runs to be compared with."""

from dataclasses import dataclass

from estimator.damage.detector import Watch
from estimator.estimates import Array
from estimator.tuning.compiled_filter import Belief


@dataclass(frozen=True)
class Reference:
    """It can be pickled. A run that takes it up works on copies, so one serves any number of runs."""

    watch: Watch
    healthy: Belief  # the filter's parameters
    levels: Array  # each channel's reading at rest, in the rig's order and units
    rate: float
