"""pyOMA2's covariance-driven subspace identification, which needs its block rows, order and peaks chosen for it."""

import numpy as np


def with_pyoma(values, rate, block_rows, order, near, step=2):
    """The (frequency, damping, frequency's sd, damping's sd, shape) of the pole nearest each of `near`, at `order`."""
    from pyoma2.functions import ssi

    Y = (values - values.mean(axis=0)).T
    H, T = ssi.build_hank(Y, Y, block_rows, "cov", calc_unc=True)
    observability, A, C, _ = ssi.SSI_fast(H, block_rows, order, step=step)
    found = ssi.SSI_poles(observability, A, C, order, 1 / rate, step=step, calc_unc=True, H=H, T=T)
    frequency, damping, shape, _, frequency_sd, damping_sd, _ = (part[:, -1] for part in found)
    nearest = [np.nanargmin(np.abs(frequency - one)) for one in near]
    return [(frequency[i], damping[i], frequency_sd[i], damping_sd[i], shape[i]) for i in nearest]
