import numpy as np
from scipy import signal

from estimator.damage.balance import BandPass

LOW, HIGH, DT = 6.0, 120.0, 0.002


def test_the_band_pass_is_butterworths_however_the_samples_are_split():
    values, band_pass = np.random.default_rng(0).normal(size=(700, 2)), BandPass(LOW, HIGH, DT, 2)
    found = np.concatenate([band_pass(part) for part in np.split(values, [1, 3, 200])])
    slow, fast = np.exp(DT * LOW * signal.buttap(3)[1]), np.exp(DT * HIGH * signal.buttap(2)[1])
    sections = signal.zpk2sos([1, 1, 1, 0, 0], np.r_[slow, fast], abs(np.prod(1 - fast)))
    np.testing.assert_allclose(found[:, 0], signal.sosfilt(sections, values, axis=0), atol=1e-7)


def test_the_band_pass_integrates_a_tone_twice():
    omega = 30.0
    found = BandPass(LOW, HIGH, DT, 1)(np.sin(omega * DT * np.arange(5000))[:, None])[3000:, :, 0]
    np.testing.assert_allclose(-(omega**2) * found[:, 2], found[:, 0], atol=1e-5)
    np.testing.assert_allclose(np.gradient(found[:, 1], DT)[1:-1], found[1:-1, 0], atol=2e-3)
    assert 0.95 < found[:, 0].max() < 1.05
