"""A Gaussian filter's whole memory, as a few typed states in one record. Copying its bytes copies the filter."""

from typing import Any

import numpy as np
from numba import types

from estimator.compiler.fields import records
from estimator.compiler.records import Part, Record, integer, integers, number, numbers
from estimator.compiler.vectors import LANES, TILE, kernel, padded

from ..model import NC, NP, NS, NU, NX, NY, N

WIDTH = padded(N, TILE)  # the covariance is whole tiles; the padding stays zero
PACKS, TILES = padded(N) // LANES, WIDTH // TILE
STATE_TILES, MEASURE_TILES = padded(NX, TILE) // TILE, padded(NY, TILE) // TILE
NR = NU + NY  # readings in a row: the inputs, then the measures
NV = 2 * NU + 1 + NS  # the length of the model's vector u
TIME = 2 * NU
LARGE = int(N > 24)
NO = NX + NP  # reported: the states, then the parameters


class Dynamics(Record):
    """The model's settings. Python writes them, and kernels only read."""

    q = numbers(NX)  # squared intensity of the process noise
    strongest = numbers(NX)  # the most that unknown forces have made that
    walk = numbers(N)  # variance added per sample to parameters and offsets
    low = numbers(NP)
    high = numbers(NP)
    ceiling = numbers(N)  # no variance is inflated above this
    held = integer()  # whether the parameters are given, and not learnt from the readings
    substeps = integer()
    order = integer()  # of the series for the transition matrix


class Channels(Record):
    """How a row of readings becomes SI, in readings.py."""

    column = integers(NR)
    size = numbers(NR)
    offset = numbers(NR)  # the given one, or zero
    hold = integers(NU)
    y = numbers(NR)  # this sample, in SI


class Inputs(Record):
    """The inputs between samples, from readings.py."""

    recent = numbers(NU, 5)  # each input's last values, newest first
    cubic = numbers(NU, 4)  # each input over this step, in powers of the share of the step gone
    unbroken = integers(NU)  # readings in a row; negative for missing ones
    noise = numbers(NU)  # the variance of a sound reading
    variance = numbers(2 * NU)  # of each input at this sample, then of each rate


class Activity(Record):
    """Whether the rig moves, from readings.py."""

    level = numbers(NR)  # running mean
    energy = numbers(NR)  # running variance
    quiet = numbers(NR)  # below this energy on every channel, the rig is at rest
    surge = numbers(NR)  # above this energy on any channel, raise SURGE
    gain = number()  # 1/memory of `energy`
    moving = integer()
    movers = integer()  # how many channels move
    wait = integer()  # samples for which the parameters stay put


class Screen(Record):
    """Which sensors are dead or stuck, from screen.py. It is off until Python sets it."""

    armed = integers(NR)  # whether equal readings are suspect
    band = numbers(NR)  # a channel whose readings stay this close together is still; 0 never is
    patience = integer()  # samples for which a channel may be still while others move
    wait = integer()  # samples that a channel is left out for, between flags
    last = numbers(NR)
    anchor = numbers(NR)  # where it has been still
    repeats = numbers(NR)  # the share of its readings that usually equal the last
    equal = integers(NR)  # how many now do in a row
    chance = numbers(NR)  # of that many
    still = integers(NR)  # samples
    faded = integers(NR)  # whether it came to that by degrees
    out = integers(NR)  # samples for which it has been left out


class Prediction(Record):
    """What a filter's `observe` expects of the readings."""

    C = numbers(MEASURE_TILES * TILE, WIDTH)  # covariance of the expected readings with z
    S = numbers(NY, MEASURE_TILES * TILE)  # covariance of the expected readings, without the sensors' noise
    expected = numbers(NY)


class Noise(Record):
    """The measures' noise, as variances, from noise.py."""

    R = numbers(NY)  # `share` of `residual`, and no less than `least`
    strongest = numbers(NY)  # as it was when unknown forces were strongest
    share = numbers(NY)
    least = numbers(NY)
    residual = numbers(NY)  # running mean of the squared residuals
    burst = numbers(NY)  # the same, with a short memory
    seen = numbers(NY)  # how many samples `residual` rests on
    memory = number()  # and the most that it may
    earlier = numbers(NY)  # the R under which P was gathered
    evidence = number()  # how many samples at this R the parameters rest on
    fixed = integer()  # whether R is held as it is


class Innovations(Record):
    """Statistics of the prediction errors, from noise.py."""

    nu = numbers(NY)  # this sample's, normalised
    outliers = integers(NY)
    nis = number()  # a sum, over `readings` terms
    readings = integer()
    cost = number()  # twice the negative log-likelihood so far, when `scoring`
    scoring = integer()
    tracing = integer()  # whether every reading is taken at a fixed R, and `out` gets the innovations too


class Reporting(Record):
    """A variance is multiplied by `inflation`, and `datum_variance` is added. Python writes both."""

    inflation = numbers(NO)
    datum_variance = numbers(NX)


class Health(Record):
    """The checks after each sample, in health.py."""

    peak = numbers(NX)
    reach = numbers(NY)  # largest squared reading
    excess = number()  # cumulative sum of the innovations' excess size
    alarm = number()  # above this excess, raise SURPRISE
    calm = integer()  # the last sample at which `excess` was zero


class Memory(Record):
    """The estimate and its parts. A filter that needs more extends this class."""

    P = numbers(WIDTH, WIDTH)
    z = numbers(WIDTH)
    u = numbers(NV)  # the generated functions' other arguments: see model.pyi
    c = numbers(NC)
    dt = number()
    count = integer()  # the number of the next sample
    first = integer()  # the sample that the starting estimate is for
    flags = integer()  # see flags.py
    zero = integer()  # see `rolled`

    model = Part(Dynamics)
    channels = Part(Channels)
    inputs = Part(Inputs)
    activity = Part(Activity)
    screen = Part(Screen)
    prediction = Part(Prediction)
    noise = Part(Noise)
    innovations = Part(Innovations)
    reporting = Part(Reporting)
    health = Part(Health)


@kernel
def rarely(s: Memory, count: int) -> int:
    """`count`, hidden from the compiler, for a loop that is not worth unrolling."""
    return count + s.zero


@kernel
def rolled(s: Memory, count: int) -> int:
    """`count`, hidden from the compiler in a large model. Unrolling its outer loops would take minutes, for no gain."""
    return count + s.zero * LARGE


def signature(memory: np.dtype) -> Any:
    """Of `run(memory, rows, history, out)`, which returns how many rows it took. It stops early when a flag is raised.

    `history` is a ring, a power of two long, of rows and their normalised innovations. `out` gets a row of means,
    variances and expected readings per sample, unless it is empty.
    """
    table = types.float64[:, ::1]
    return types.intp(records(memory), table.copy(readonly=True), table, table)
