"""The memory of the motion filter, which `estimator.demands.motion_filter` describes.

Its vector z holds the states and the parameters, and then two errors for each deformation, such as a storey's drift:
the `slip`, which lasts a fraction of a period, and the `plastic` part, which lasts longer. Forces come from the
elastic states, which are the states less the `slack` that both make.
"""

from estimator.compiler.records import Part, Record, integer, integers, number, numbers
from estimator.compiler.vectors import LANES, padded

from ..common.memory import NO, NR, NV, Activity, Channels, Inputs
from ..model import A_PATTERN, NC, NE, NP, NU, NX, NY, N

_ENTRIES = [sum(row == i and column < NX for row, column in A_PATTERN) for i in range(NX)]
ND = max(min(NX // 2, _ENTRIES.count(1)), 1)  # room for deformations: a displacement's rate is one other state
SLIP, PLASTIC, SIZE = NO, NO + ND, NO + 2 * ND
WIDTH = padded(SIZE)
PACKS = WIDTH // LANES
KINDS_OF_LIMIT = 2  # a drift may be limited by itself and as a ratio


class Step(Record):
    """One sample's work, which is all that the smoother needs of it."""

    z = numbers(WIDTH)  # this comes first
    P = numbers(SIZE, WIDTH)
    F = numbers(N, WIDTH)  # the states' rows of the transition matrix; the rest are as in `Geometry.elastic`
    keep = numbers(WIDTH)  # the rest of its diagonal
    H = numbers(NY, WIDTH)
    K = numbers(NY, WIDTH)  # the gains, one reading after another
    weighted = numbers(NY)  # innovation / S
    precision = numbers(NY)  # 1 / S; zero for a reading that was not used
    innovation = numbers(NY)  # after the update: the residuals
    u = numbers(NV)
    band = number()  # variances are multiplied by this
    permanent = numbers(ND)  # variance of the permanent set that no sensor can see
    restarted = integer()  # whether z was set afresh at this sample


class Geometry(Record):
    """How deformations, states and extras are related, from `estimator.demands.kinematics`."""

    elastic = numbers(N, WIDTH)  # the model's vector from z; the offsets' rows are zero
    slopes = numbers(NE, WIDTH)  # the extras from z
    unread = numbers(NE, WIDTH)  # the part of that which the residuals do not put right
    spread = numbers(NX, ND)  # the states from the deformations
    deformations = numbers(ND, NX)
    set_shares = numbers(NX + NE, ND)  # the squared share of each permanent set in each state, then in each extra
    misread = numbers(NE, NY)  # what the readings' residuals add to the extras
    direct = integers(NY)  # whether a measure reads the motion itself, rather than a force
    anchored = integers(ND)  # whether sensors read a deformation down to 0 Hz
    static = integers(NE)  # the same, for an extra
    drifts = integers(NE)  # whether an extra is a drift
    forces = integers(NE)  # for a drift, the extra that does work on it


class Settings(Record):
    """Python writes these, and kernels only read."""

    noise = numbers(NY)  # variance
    q = numbers(NX)  # squared intensity of the process noise
    unknown_force = numbers(NX)  # the same, per unit of motion, when no input is measured
    unknown_release = numbers(NX)  # and per unit of the outliers that a new pluck or blow gives
    motion_units = numbers(NY)  # of motion, per unit of each measure's mean square
    walk = numbers(NP)  # variance per sample
    low = numbers(NP)
    high = numbers(NP)
    prior = numbers(NP)  # variance
    datum_variance = numbers(NX)
    angle = number()  # radians of the slowest mode per sample
    white_share = number()  # a white noise's variance, per variance of its second differences
    rough = number()  # 1 to allow for errors in model and sensors; 0 to trust both
    smoothing = integer()  # whether the filter's estimates have been smoothed, and this one always runs
    unforced = integer()  # whether the forces are unknown, so that this filter alone can follow a new pluck
    ready = integer()  # whether the offsets and the noise are known yet
    substeps = integer()
    stride = integer()  # samples between corrections
    pieces = integer()  # steps of the transition matrix in a stride
    reuses = integer()  # strides for which a linear model keeps its transition matrix


class Misfit(Record):
    """Whether the parameter filter's residuals are more than noise, from motion_levels.py."""

    recent = numbers(NY, 2)
    slow = numbers(NY)  # the residual, low-passed
    slow_power = numbers(NY)
    white_power = numbers(NY)
    unexplained = number()  # the motion that the model missed, less that which it has since explained
    balance = number()  # the same, less all that it ever explained


class Levels(Record):
    """Running mean squares, to which the errors are in proportion."""

    readings = numbers(NR)  # the inputs, then the measures
    deformations = numbers(ND)
    slip = numbers(ND)
    largest = numbers(ND)  # the largest square of each deformation
    burst = numbers(NY)  # of the latest outliers
    missed = numbers(NY)  # of the innovations, over a longer time
    seen = numbers(NY)  # of the readings, likewise


class Peaks(Record):
    """Per extra, from demands.py."""

    value = numbers(NE)  # at this sample
    previous = numbers(NE)
    threshold = numbers(NE)  # the least of its peak and its limits
    peak = numbers(NE)
    peak_variance = numbers(NE)
    peak_at = integers(NE)
    unseen = numbers(NE)  # the most that it may have reached while readings were missing
    work = numbers(NE)  # done on a drift since its shear last changed sign
    energy = numbers(NE)  # and before that, when none of it was still stored
    mean = numbers(2, NE)  # a drift, low-passed once and twice
    limit = numbers(KINDS_OF_LIMIT, NE)
    armed_at = numbers(KINDS_OF_LIMIT, NE)  # the sample from which passing it is news
    news = integers(KINDS_OF_LIMIT, NE)
    any_news = integer()


class Stride(Record):
    """The samples since the last correction: how things stood then, and sums over them."""

    model = numbers(N)
    u = numbers(NV)
    followed = numbers(NP)  # the other filter's parameters
    input_variance = numbers(NU)
    innovation = numbers(NY)
    R = numbers(NY)
    readings = numbers(NY)  # how many were not missing
    length = integer()
    reuses = integer()  # that are left


class MotionMemory(Step):
    T = numbers(NX, WIDTH)
    c = numbers(NC)
    moved = numbers(WIDTH)  # what a correction adds to z
    model = numbers(N)  # the elastic states, the parameters, and the other filter's offsets
    slack = numbers(NX)
    read_slack = numbers(NY)  # what it adds to the measures that read the motion itself
    R = numbers(NY)  # the variances of this sample's readings
    reported = numbers(2, NX)  # the latest states, and their variances
    dt = number()
    count = integer()
    first = integer()
    flags = integer()  # readings.py sets it, and nothing here reads it
    zero = integer()
    awake = integer()
    outdated = integer()  # Python sets it, to start again from the other filter

    channels = Part(Channels)
    inputs = Part(Inputs)
    activity = Part(Activity)
    geometry = Part(Geometry)
    settings = Part(Settings)
    stride = Part(Stride)
    misfit = Part(Misfit)
    levels = Part(Levels)
    peaks = Part(Peaks)
