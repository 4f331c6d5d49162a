"""The memory of the smoother's forward pass. Its vector z holds the states and the parameters; offsets are known."""

from estimator.compiler.records import Part, Record, integer, number, numbers
from estimator.compiler.vectors import LANES, padded

from ..common.memory import NO, NV, Activity, Channels, Inputs, Screen
from ..model import NC, NP, NX, NY, N

WIDTH = padded(NO)
PACKS = WIDTH // LANES


class Step(Record):
    """One sample's work, which is all that the backward pass needs of it."""

    z = numbers(WIDTH)  # this comes first
    P = numbers(NO, WIDTH)
    F = numbers(N, WIDTH)  # the transition matrix; only the states' rows differ from the identity's
    H = numbers(NY, WIDTH)
    K = numbers(NY, WIDTH)  # the gains, one reading after another
    weighted = numbers(NY)  # innovation / S
    precision = numbers(NY)  # 1 / S; zero for a reading that was not used
    u = numbers(NV)
    restarted = integer()  # whether z was set afresh at this sample


class Settings(Record):
    """Python writes these, and kernels only read."""

    noise = numbers(NY)  # variance
    q = numbers(NX)  # squared intensity of the process noise
    walk = numbers(NP)  # variance per sample
    low = numbers(NP)
    high = numbers(NP)
    unknown = numbers(NX)  # the states' variances, should it have to start again
    datum_variance = numbers(NX)
    learns = integer()  # whether the readings may move the parameters, which a rough model's must not
    substeps = integer()


class SmootherMemory(Step):
    identity = numbers(N, WIDTH)
    T = numbers(NX, WIDTH)
    moved = numbers(WIDTH)  # what a correction adds to z
    model = numbers(N)  # z, and then the offsets
    before = numbers(N)  # the same at the last sample
    u_before = numbers(NV)
    followed = numbers(NP)  # the parameters that it was last given
    burst = numbers(NY)  # mean square of the latest outliers
    c = numbers(NC)
    dt = number()
    count = integer()
    first = integer()
    flags = integer()  # readings.py sets it, and nothing here reads it
    zero = integer()

    channels = Part(Channels)
    inputs = Part(Inputs)
    activity = Part(Activity)
    screen = Part(Screen)
    settings = Part(Settings)
