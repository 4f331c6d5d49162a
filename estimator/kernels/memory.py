"""A Gaussian filter's whole memory, as one record. Copying its bytes copies the filter."""

from typing import Any

import numpy as np
from numba import from_dtype, types

from estimator.compiler.vectors import LANES, kernel, padded

from .model import NC, NP, NS, NU, NX, NY, N

Memory = Any  # one record of the layout below

WIDTH = padded(N)  # rows are whole packs; the padding stays zero
PACKS = WIDTH // LANES
NR = NU + NY  # readings in a row: the inputs, then the measures
NV = 2 * NU + 1 + NS  # the length of the model's vector u
TIME = 2 * NU
LARGE = int(N > 24)
NO = NX + NP  # reported: the states, then the parameters


def numbers(name: str, *shape: int, kind: str = "f8") -> tuple[str, str, tuple[int, ...]]:
    return name, kind, tuple(max(size, 1) for size in shape)


def counts(name: str, *shape: int) -> tuple[str, str, tuple[int, ...]]:
    return numbers(name, *shape, kind="i8")


FIELDS = [
    # The belief, and what it expects of the readings. Packed arrays come first, to stay aligned.
    numbers("P", N, WIDTH),
    numbers("z", WIDTH),
    numbers("walk", WIDTH),  # variance added per sample to parameters and offsets
    numbers("g", 1, WIDTH),  # room for the gain of an input
    numbers("C", NY, WIDTH),  # covariance of the expected readings with z
    numbers("S", NY, NY),  # and with each other, without the sensors' noise
    numbers("expected", NY),
    # The model.
    numbers("c", NC),
    numbers("q", NX),  # squared intensity of the process noise
    numbers("low", NP),
    numbers("high", NP),
    numbers("dt"),
    counts("substeps"),
    counts("order"),  # of the series for the transition matrix
    # The channels.
    counts("column", NR),
    numbers("size", NR),
    numbers("offset", NR),  # the given one, or zero
    counts("hold", NU),
    numbers("y", NR),  # this sample, in SI
    numbers("u", NV),  # the model's vector u at this sample
    numbers("recent", NU, 5),  # each input's last values, newest first
    numbers("cubic", NU, 4),  # each input over this step, in powers of the share of the step gone
    counts("unbroken", NU),  # readings in a row; negative for missing ones
    numbers("doubt", 2 * NU),  # variance of each input, then of each rate
    # Noise, as variances.
    numbers("input_noise", NU),
    numbers("R", NY),  # the measures' noise: `share` of `residual`, and no less than `least`
    numbers("share", NY),
    numbers("least", NY),
    numbers("residual", NY),  # running mean of the squared residuals
    numbers("burst", NY),  # the same, with a short memory
    numbers("seen", NY),  # how many samples `residual` rests on
    counts("fixed_noise"),
    numbers("gathered", NY),  # the noise under which P was gathered
    numbers("ceiling", N),  # no variance is loosened above this
    numbers("evidence"),  # how many samples the parameters rest on
    numbers("nu", NY),  # this sample's normalised innovations
    counts("outliers", NY),
    numbers("nis"),  # a sum, over `readings` terms
    counts("readings"),
    numbers("cost"),  # twice the negative log-likelihood so far, when `scoring`
    counts("scoring"),
    # Activity.
    numbers("level", NR),  # running mean
    numbers("energy", NR),  # running variance
    numbers("quiet", NR),  # below this energy on every channel, the rig is at rest
    numbers("surge", NR),  # above this energy on any channel, raise SURGE
    numbers("gain"),  # 1/memory of `energy`
    counts("moving"),
    counts("wait"),  # samples for which the parameters stay put
    numbers("peak", NX),
    # Reporting: a variance is multiplied by `widening`, and `datum_variance` is added.
    numbers("widening", NO),
    numbers("datum_variance", NX),
    # Supervision.
    numbers("reach", NY),  # largest squared reading
    numbers("excess"),  # cumulative sum of the innovations' excess size
    numbers("alarm"),  # above this excess, raise SURPRISE
    counts("calm"),  # the last sample at which `excess` was zero
    counts("count"),  # the number of the next sample
    counts("first"),  # the sample that the starting belief is for
    counts("flags"),
    counts("zero"),
]


@kernel
def rolled(s: Memory, count: int) -> int:
    """`count`, hidden from the compiler in a large model. Unrolling its outer loops would take minutes, for no gain."""
    return count + s.zero * LARGE


def layout(*more: tuple[str, str, tuple[int, ...]]) -> np.dtype:
    return np.dtype(FIELDS + list(more), align=True)


def signature(memory: np.dtype) -> Any:
    """Of `run(memory, rows, tape, out)`, which returns how many rows it took. It stops early when a flag is raised.

    `tape` is a ring, a power of two long, of rows and their normalised innovations. `out` gets a row of means,
    variances and expected readings per sample, unless it is empty.
    """
    table = types.float64[:, ::1]
    return types.intp(from_dtype(memory)[::1], table.copy(readonly=True), table, table)
