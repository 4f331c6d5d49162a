"""One spell of strong motion, from the gentle cycles before it to those after."""

import math
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d

from estimator.demands.kinematics import Mask
from estimator.estimates import TINY, Array
from estimator.models.description import Model
from estimator.tuning.motion_record import Window, averaged
from estimator.yielding.backbone import backbone_of
from estimator.yielding.excursions import Excursion
from estimator.yielding.loops import Gauges, Loops, band_for, measure
from estimator.yielding.slips import GENTLE, SensorErrors, Slips, find_slips
from estimator.yielding.slow_drift import restore
from estimator.yielding.stiffness import Measure, share_kept, stiffness_of, stretch_of

ROWS = 48  # to a period: enough for the corners of a loop, and for ten modes
# Of its elastic drift, left by one half cycle: for the first sign of yielding, and for a storey once there has been
# one. Twist and the sensors' errors have been seen to give an elastic storey up to 0.46.
FIRST, YIELDED = 0.6, 0.35
REPEATED = 3  # smaller slips are a first sign too, once they add up to so many
SHARED = 2.0  # times those, where floors with no sensor have to be guessed
BRIEF = (
    0.25  # periods. A shorter half cycle is a higher mode's, whose shear is a small difference, so it begins nothing
)
LAG = 0.1  # samples: the sd of a channel's, when one converter takes them in turn
UNLAWFUL = 0.25  # of the largest shear; loops that the law misses by more are a sensor's fault
BETTER = 1.3  # times closer than a straight line that the law must come
STRAIGHT = 0.06  # of the largest shear; loops that a spring and damper miss by less have no corner
MARGIN = 3  # periods either side of the slips, for the integrals to be whole
FADED = 0.25  # of the largest shear. Steel that has yielded stays soft in cycles larger than this, and comes back below
SETTLED, STEADY = 12, 40  # periods that end it: of such motion, or of any motion in which nothing slips
LONGEST = 128  # periods that are held; of a longer spell, the loops so far are put by
UNSEEN_SLIPS = 0.6  # yield drifts: the sd of what the slips that are too small to see add up to
SLIP_ERROR = 0.04  # sd of each slip, as a share: that of the sensors' scales. The law's misfit adds to it


class Episode:
    """Positions are in samples, and arrays by storey follow the gauges."""

    def __init__(self, model: Model, gauges: Gauges, window: Window, period: float, carried: Array) -> None:
        """`period` is in samples. Each storey has `carried` a shear before, without yielding."""
        more = max(int(period / ROWS / window.step), 1)
        self.gauges, self._model, self._in_si = gauges, model, window.in_si
        self.step, self.end, self._rate = window.step * more, window.end, window.rate * window.step
        self.period, self._carried = period, carried
        self._readings = window.in_si(averaged(window.rows[len(window.rows) % more :], more))
        self.onset = self.last = self.end  # of the slips; or while there are none, of the strong motion
        self.has_slipped = self.is_over = False
        self.stiffness = np.full(len(gauges.storeys), np.nan)  # before it
        self.largest = np.zeros(len(gauges.storeys))  # of the shears
        self.onsets: dict[int, int] = {}  # of each storey that has yielded
        self.gentle_from = self.end
        self._before: tuple[Loops, Mask] | None = None  # the rows of gentle motion
        self._after: tuple[Loops, Mask] | None = None
        self._put_by: list[Excursion] = []
        self._fits: dict[int, Excursion] = {}
        self._reached: dict[int, float] = {}  # the sample up to which each storey has been tried
        self._kept_from = 0  # the fits cover no sample before this

    @property
    def _first(self) -> int:
        return self.end - self.step * len(self._readings)

    @property
    def excursions(self) -> list[Excursion]:
        """Of the loops that it still holds."""
        return list(self._fits.values())

    def put_by(self) -> list[Excursion]:
        """Hands over those of the loops that it has let go."""
        earlier, self._put_by = self._put_by, []
        return earlier

    @cached_property
    def kept(self) -> Measure:
        """The share of its stiffness that each storey has, in the motion since."""
        unknown = np.where(self.gauges.alone, 1.0, np.nan)
        if not (self._before and self._after):
            return Measure(np.nan * unknown, np.nan * unknown)
        return Measure(
            *(part * unknown for part in share_kept(self.gauges, stretch_of(*self._before), stretch_of(*self._after)))
        )

    def add(self, rows: Array) -> None:
        """The samples from `end` on, as they came."""
        count = len(rows) // self.step * self.step
        self._readings = np.vstack([self._readings, self._in_si(averaged(rows[:count], self.step))])
        self.end += count

    def look(self, least: Array | float = YIELDED) -> None:
        """Slips of this share may begin the spell."""
        loops = measure(self._model, self.gauges, self._readings, self.step / self._rate, self.period / self.step)
        self.largest = np.maximum(self.largest, np.abs(loops.shear[loops.sound]).max(axis=0, initial=0.0))
        samples, load = self._first + self.step * np.arange(len(loops.shear)), self._load(loops)
        if not self.has_slipped:
            self._find_onset(loops, samples, load < GENTLE, least)
        slips = [self._slips(loops, i).beyond(YIELDED) for i in range(len(self.stiffness))]
        self.last = max([self.last, *(int(samples[own.stop[-1]]) for own in slips if len(own.stop))])
        is_fitted = not self.has_slipped or self._fit(loops, samples, slips)

        after = samples > self.last + self.period / 2
        is_steady = self.end - self.last > STEADY * self.period
        is_settled = (after & (load < FADED)).sum() > SETTLED * loops.period
        gentlest = np.quantile(load[after], SETTLED / STEADY) if after.any() else 0.0
        after &= load < max(FADED, gentlest if is_steady else min(gentlest, GENTLE))
        self.gentle_from = int(samples[after.argmax()]) if after.any() else self.end
        self._after = (loops, after) if after.sum() > MARGIN * loops.period else None
        vars(self).pop("kept", None)
        self.is_over = bool(is_fitted and (is_settled or is_steady))

    def _load(self, loops: Loops) -> Array:
        """Per row: the shear of the storey that carries most, through the last period, as a share of its largest."""
        shear, size = np.abs(loops.shear[:, self.largest.argmax()]), round(loops.period) | 1
        return maximum_filter1d(shear, size, origin=size // 2) / (self.largest.max() + TINY)

    def _find_onset(self, loops: Loops, samples: np.ndarray, gentle: Mask, least: Array | float) -> None:
        """Slips are judged by a first stiffness, which is then found again from what came before them."""
        strong = samples[~gentle] if not gentle.all() else samples[-1:]
        self.onset, self.last = int(strong[0]), int(strong[-1])
        self._measure_stiffness(loops, samples < self.onset, gentle, np.ones(len(samples), bool))
        lately, slips = len(samples) - 4 * MARGIN * loops.period, []
        for i, share in enumerate(np.resize(least, len(self.stiffness))):
            own = self._slips(loops, i).beyond(share)
            # Small slips count if they are new and repeated: a lag gives them in every cycle, and a break gives one.
            if (own.share > FIRST).any() or (
                own.share.sum() > REPEATED * share and len(own.start) > 1 and own.start[0] > lately
            ):
                slips.append(own)
        if any(own.stop[-1] > len(samples) - 2 * MARGIN * loops.period for own in slips):
            starts = [int(samples[own.start[0]]) for own in slips]
            self.has_slipped, self.onset, self.last = True, min(starts), min(starts)
            self._measure_stiffness(loops, gentle & (samples < self.onset), samples < self.onset)
        self._before = loops, gentle & (samples < self.onset)

    def _measure_stiffness(self, loops: Loops, *choices: Mask) -> None:
        """From the first choice of rows that shows each."""
        found = np.full(len(self.stiffness), np.nan)
        for chosen in choices:
            if np.isnan(found).any():
                found = np.where(np.isnan(found), stiffness_of(self.gauges, loops, chosen), found)
        self.stiffness = np.where(np.isnan(found), self.stiffness, found)

    def _slips(self, loops: Loops, i: int) -> Slips:
        errors = SensorErrors(self.gauges.integrated[i], self._model.tolerances.sensors, LAG / self.step)
        found = find_slips(loops, i, self.stiffness[i], errors, self._carried[i])
        counts = self.has_slipped | self.gauges.static[i] | (found.stop - found.start > BRIEF * loops.period)
        return found._replace(share=found.share * counts / (1.0 if self.gauges.alone[i] else SHARED))

    def _fit(self, loops: Loops, samples: np.ndarray, slips: list[Slips]) -> bool:
        """Fits each storey that has just yielded, and at most one other. Returns whether all are up to date.

        A fit is made again once the slips have stopped, and meanwhile whenever the spell has doubled in length.
        """
        margin, is_full = MARGIN * self.period, len(samples) > LONGEST * loops.period
        first, stop = max(self.onset - margin, self._kept_from), self.last + margin
        slipped = [i for i, own in enumerate(slips) if (samples[own.stop] > self._kept_from).any()]
        stale = [i for i in slipped if self._reached.get(i, stop) < stop]
        due = [i for i in stale if self.end > min(stop, 2 * self._reached[i] - first)]
        rows = slice(*np.searchsorted(samples, [first, stop]).tolist())
        new = [i for i in slipped if i not in self._fits and self._reached.get(i, 0) < samples[slips[i].stop[-1]]]
        for i in slipped if is_full else sorted({*new, *due[:1]}):
            self._reached[i] = min(self.end, stop)
            if excursion := self._excursion(loops, i, rows, slips[i]):
                self._fits[i] = excursion
                self.onsets.setdefault(i, int(samples[slips[i].start[0]]))
            elif earlier := self._fits.get(i):  # its set since then is unknown
                self._fits[i] = earlier._replace(set_sd=float(np.abs(earlier.loops.drift).max()))
        if is_full:
            self._put_by, self._fits, self._reached, self._kept_from = self.excursions, {}, {}, self.end
            self._readings = self._readings[-round(STEADY * loops.period) :]
        return not stale

    def _excursion(self, loops: Loops, i: int, rows: slice, slips: Slips) -> Excursion | None:
        shear, drift, k = loops.shear[rows, i], loops.drift[rows, i], float(self.stiffness[i])
        if len(shear) < loops.period:
            return None
        if self.gauges.static[i]:
            found = restore(shear, drift - (drift - shear / k)[0], k, np.zeros_like)
        else:
            band, pads = band_for(len(loops.shear), loops.period), (rows.start, len(loops.shear) - rows.stop)
            leak = self._model.tolerances.sensors * loops.moved[rows] @ np.abs(self.gauges.integrated[i]) / math.sqrt(2)
            found = restore(shear, drift, k, lambda slack: slack - band(np.pad(slack, pads, "edge"))[rows], leak)
        if not (found.misfit < UNLAWFUL and found.linear_misfit > max(BETTER * found.misfit, STRAIGHT)):
            return None
        backbone = backbone_of(found.shear, found.drift, k)
        times = (self._first + self.step * (np.arange(rows.start, rows.stop) + 0.5) - 0.5) / self._rate
        set_sd = float(np.linalg.norm(slips.size[slips.start >= rows.start])) * math.hypot(SLIP_ERROR, found.misfit)
        set_sd = math.hypot(set_sd, UNSEEN_SLIPS * backbone.strength / k)
        hidden = ~loops.sound[rows] & (np.abs(shear) > GENTLE * backbone.strength)  # a hole there may hold any slip
        set_sd += np.abs(found.drift).max() * hidden.any()
        return Excursion(self.gauges.storeys[i], times, found, backbone, found.drift - shear / k, float(set_sd))
