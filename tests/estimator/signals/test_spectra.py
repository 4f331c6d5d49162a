import numpy as np
import pytest
from scipy import signal

from estimator.signals.spectra import density, periodogram
from estimator.signals.whiteness import whiteness


def test_the_density_is_scipys():
    values = np.random.default_rng(0).normal(size=(3000, 2)).cumsum(axis=0)
    frequencies, power = signal.welch(values, 200, np.hanning(255), noverlap=128, axis=0)
    ours = density(values, 200, 255)
    np.testing.assert_allclose(ours[0], frequencies[1:])
    np.testing.assert_allclose(ours[1] ** 2, power[1:])


def test_white_noise_has_its_variance_on_every_line_despite_an_offset_and_a_gap():
    values = np.random.default_rng(0).normal(100, 3, 100_000)
    values[500:600] = np.nan
    assert periodogram(values, 64)[2:] == pytest.approx(9, rel=0.1)


def test_a_complex_residual_is_correlated_as_the_sums_say():
    residual = signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(100_000, 2)) @ [1, 1j])
    products = (residual[3:] * residual[:-3].conj()).real / (np.abs(residual) ** 2).sum()
    found = whiteness(residual)
    assert (found.correlation[2], found.sd[2]) == pytest.approx((products.sum(), np.linalg.norm(products)))
    assert found.run_length == pytest.approx(1.6 / 0.4, rel=0.15)
