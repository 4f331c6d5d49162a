"""The memory of the motion filter, which `estimator.demands.motion_filter` describes.

Its results are the deformations, such as storeys' drifts, and then the model's extras. Its signals are the channels
and then the deformations. Each signal is filtered in all the bands at once, one to a lane of a pack.
"""

from estimator.compiler.records import Part, Record, integer, integers, number, numbers
from estimator.compiler.vectors import LANES, padded

from ..common.memory import NR, NV, Activity, Channels, Inputs, Screen
from ..model import A_PATTERN, NC, NE, NP, NU, NX, NY, N

_ENTRIES = [sum(row == i and column < NX for row, column in A_PATTERN) for i in range(NX)]
ND = max(min(NX // 2, _ENTRIES.count(1)), 1)  # room for deformations: a displacement's rate is one other state
RESULTS, SIGNALS, BANDS = padded(ND + NE), NR + ND, LANES
INTEGRALS = 3  # that undo a sensor's own filters: two for a geophone, and one for a high-pass
KINDS_OF_LIMIT = 2  # a drift may be limited by itself and as a ratio


class Geometry(Record):
    """How channels, deformations and extras are related, from `estimator.demands.kinematics`."""

    correction = numbers(NR, RESULTS)  # what one unit of each channel's residual adds to the results
    deformations = numbers(ND, ND)  # from the displacements
    spread = numbers(ND, ND)  # the displacements from the deformations
    slopes = numbers(NE, NX)  # the extras' by the states, squared
    unread = numbers(NE, NY)  # the sd that each unit of a residual leaves, at masses with no sensor
    undo = numbers(NR, INTEGRALS)  # the weights of a reading's integrals, in the quantity behind it
    taps = numbers(NR, 3)  # of its last three values, in its displacement's second difference
    lasting = integers(NR)  # whether it reads a deformation down to 0 Hz
    floating = integers(NR)  # whether it reads an acceleration, whose mean is an offset
    displacements = integers(ND)  # places among the states
    velocities = integers(ND)
    drifts = integers(NE)  # per storey, places among the extras
    forces = integers(NE)
    sums = numbers(NE, ND)  # each storey's drift, from the deformations
    span = integers(NE, 2)  # the range of those that count in it: in a frame, just its own
    direct = numbers(NE, NU)  # and from the inputs
    static = integers(NE)  # whether sensors read an extra down to 0 Hz
    restated = integers(NE)  # whether it is a virtual channel that the reported states give
    stretches = numbers(NE, ND)  # the extras' slopes by the deformations, squared
    first_virtual = integer()  # among the extras
    structural = integer()  # how many states are not the sensors' own
    count = integer()  # of the deformations
    storeys = integer()


class Calibration(Record):
    """What the readings have shown of model and sensors, from `estimator.demands.calibration`."""

    corners = numbers(BANDS)  # radians per sample, falling
    mix = numbers(ND, SIGNALS)  # each deformation's remainder, from the filtered signals
    scale = numbers(ND)  # a measured deformation, over the model's for the same forces
    scale_variance = numbers(ND)
    doubt = numbers(ND)  # a deformation's variance, as a share of its square
    angle = number()  # radians of the slowest mode per sample
    learnt = integer()


class Settings(Record):
    """Python writes these, and kernels only read."""

    offset = numbers(NR)  # unless the channel is floating
    doubt = numbers(NE)  # an extra's variance as a share of its square, from the masses' and sensors' tolerances
    noise = numbers(RESULTS)  # a result's variance, from the sensors' noise
    systematic = numbers(NP)  # what a parameter's variance lacks: errors that no residual shows
    set = numbers(ND)  # each deformation's permanent part, from the loops of a storey that has yielded
    most_trust = number()  # in the model's own motion
    forgetting = number()  # radians per sample below which an acceleration is an offset
    smoothing = number()  # the gain per sample of the velocities' low-pass
    white_share = number()  # a white noise's variance, per variance of its second differences
    shaken_by = integer()  # how many channels must move, since one alone may be wandering
    ready = integer()  # whether the offsets and the noise are known yet
    trusted = integer()  # whether the other filter's estimates stand while it leaves only noise
    replaces = integer()  # whether its states may be replaced
    unforced = integer()  # whether the forces are unknown, so that no residual can tell a misfit


class Sensors(Record):
    """The quantities behind the readings, from quantities.py."""

    value = numbers(NR)
    held = numbers(NR)  # the last value, less what the model expected of it
    last = numbers(NR)  # the last sound reading
    mean = numbers(2, NR)  # low-passed once and twice
    integrals = numbers(NR, INTEGRALS)
    steps = numbers(NR)  # mean square of the step between readings
    presence = numbers(NR)  # the share of late samples that had a reading
    often = integers(NR)  # whether that is enough to integrate
    missing = integers(NR)  # samples since the last sound reading
    leaps = integers(NR)  # how many of those were taken for glitches
    owed = numbers(NR)  # their sum, less what stood in for them
    repaid = numbers(NR)  # that, once a leap has proved real, as when a member breaks: the integrals need it
    taken = number()  # readings that the means rest on


class Misfit(Record):
    """How much of the readings the model misses, from roughness.py."""

    recent = numbers(NY, 2)
    slow = numbers(NY)  # the other filter's residual, low-passed
    slow_power = numbers(NY)
    white_power = numbers(NY)
    unexplained = number()  # the motion that it missed, less that which it has since explained
    missed = numbers(NY)  # running mean squares: of the residuals against the model that is held here
    seen = numbers(NY)  # and of the readings
    trust = number()  # the weight of the model's own motion, from 0 to 1


class Remainder(Record):
    """From remainder.py."""

    filters = numbers(4 * SIGNALS, BANDS)  # for each signal: its displacement, velocity, bias and that bias's rate
    bands = numbers(ND, BANDS)  # each deformation's remainder, above each corner
    power = numbers(ND, BANDS)  # their running mean squares
    motion = numbers(NR, BANDS)  # and each channel's
    miscalibration = numbers(BANDS)  # what the sensors' errors of scale may leave in one deformation's bands
    inverse = numbers(BANDS)  # 1 over their power
    steps = numbers(BANDS)  # and how they have changed
    hiss = numbers(ND)  # the first band's power, before anything moved
    recent = numbers(SIGNALS, 2)
    value = numbers(ND)
    change = numbers(ND)  # since the last sample
    variance = numbers(ND)
    level = numbers(ND)  # running mean square of the part that is in proportion to the forces
    largest = numbers(ND)  # the most that that has been
    permanent = numbers(ND)  # variance of a set that no sensor can see
    rate = numbers(ND, 3)  # low-passed once and twice, and its running mean square
    age = integer()  # samples since the filters began
    revised = integer()  # Python sets it when it has moved a value, which is no motion


class Evidence(Record):
    """Sums for the calibration, from remainder.py."""

    gram = numbers(SIGNALS, SIGNALS)  # of the signals' velocities
    total = numbers(SIGNALS)  # over the present stride
    last = numbers(SIGNALS)  # the mean over the one before
    length = integer()
    strides = integer()  # in the gram
    due_at = integer()  # strides at which Python wants to look again
    due_above = number()  # or the channels' energy
    due = integer()


class Peaks(Record):
    """Per extra, from peaks.py."""

    value = numbers(NE)  # at this sample
    variance = numbers(NE)  # of a virtual channel, and of the others if it is asked for
    previous = numbers(NE)
    threshold = numbers(NE)  # the least of its peak and its limits
    peak = numbers(NE)
    peak_variance = numbers(NE)
    peak_at = integers(NE)
    unseen = numbers(NE)  # the most that it may have reached while it could not be followed
    work = numbers(NE)  # per storey: done on its drift since its shear last changed sign
    energy = numbers(NE)  # and before that, when none of it was still stored
    leakage = numbers(NE)  # the sd of that: an error of phase takes stored energy for dissipated
    mean = numbers(2, NE)  # a drift, low-passed once and twice
    limit = numbers(KINDS_OF_LIMIT, NE)
    armed_at = numbers(KINDS_OF_LIMIT, NE)  # the sample from which passing it is news
    news = integers(KINDS_OF_LIMIT, NE)
    any_news = integer()


class MotionMemory(Record):
    results = numbers(RESULTS)
    model = numbers(N)  # the other filter's states, and the parameters that `geometry` is for
    exact = numbers(N)  # the same, with the other filter's parameters
    u = numbers(NV)
    c = numbers(NC)
    reported = numbers(2, NX)  # the latest states, and their variances
    dt = number()
    count = integer()
    first = integer()
    flags = integer()  # readings.py sets it, and nothing here reads it
    zero = integer()
    awake = integer()  # whether the remainder is being measured
    rough = integer()  # whether the states were replaced
    shaken = integer()

    channels = Part(Channels)
    inputs = Part(Inputs)
    activity = Part(Activity)
    screen = Part(Screen)
    geometry = Part(Geometry)
    calibration = Part(Calibration)
    settings = Part(Settings)
    sensors = Part(Sensors)
    misfit = Part(Misfit)
    remainder = Part(Remainder)
    evidence = Part(Evidence)
    peaks = Part(Peaks)
