import numpy as np
import pytest
from scipy import signal, stats

from estimator.simulation.motions import Motion, band_noise, earthquake, harmonic, sweep, tabulated


@pytest.mark.parametrize(("logarithmic", "method"), [(True, "logarithmic"), (False, "linear")])
@pytest.mark.parametrize("band", [(1, 12), (12, 1), (3, 3)])
def test_a_sweep_is_scipys_chirp(logarithmic, method, band):
    t = np.linspace(0, 20, 5000)
    expected = 2 * signal.chirp(t, band[0], 20, band[1], method, phi=-90)
    np.testing.assert_allclose(sweep(2, *band, 20, logarithmic)(t), expected, atol=1e-9)


def test_band_noise_is_gaussian_steady_and_within_its_band():
    values = band_noise(0.3, 2, 10, [1])(np.arange(400_000) / 100)
    f, power = signal.welch(values, 100, nperseg=2000)
    assert values.std() == pytest.approx(0.3, rel=0.01)
    assert abs(stats.kurtosis(values)) < 0.05  # a variance that swelled at the segments' joints would raise it
    assert power[(f > 2.3) & (f < 9.7)] == pytest.approx(0.3**2 / 8, rel=0.25)
    assert power[(f < 1.5) | (f > 10.5)].sum() < 1e-4 * power.sum()


def test_band_noise_is_the_same_however_it_is_asked_and_differs_by_seed():
    t = np.arange(30_000) / 333
    whole, other = (band_noise(1, 2, 10, [seed])(t) for seed in (1, 2))
    shape = band_noise(1, 2, 10, [1])
    np.testing.assert_allclose(np.concatenate([shape(part) for part in np.split(t, 30)[::-1]][::-1]), whole, atol=1e-9)
    assert abs(np.corrcoef(whole, other)[0, 1]) < 0.1


def test_an_earthquake_has_its_peak_and_its_soil_frequency_and_dies_away():
    t = np.arange(30_000) / 200
    values = earthquake(3, 150, 2.5, 0.1, 0.2, 20, [0])(t)
    f, power = signal.welch(values, 200, nperseg=1000)
    assert np.abs(values).max() == pytest.approx(3, rel=0.01)
    assert f[power.argmax()] == pytest.approx(2.5, abs=0.3)
    assert max(values[:400].std(), values[-2000:].std()) < 0.1 * values[4000:12000].std()


def test_a_recorded_motion_is_smooth_through_its_samples():
    t = np.linspace(0.1, 1.8, 1000)
    np.testing.assert_allclose(tabulated(np.sin(10 * np.arange(100) / 50), 50)(t), np.sin(10 * t), atol=2e-4)


def test_a_motion_fades_in_and_out_and_knows_its_rate():
    motion, t = Motion(harmonic([1], [2], [np.pi / 2]), top=2, duration=4, ramp=1), np.linspace(-1, 5, 60_001)
    assert motion.at(np.array([-1, 0, 0.5, 2, 3.5, 4.5])) == pytest.approx([0, 0, 0.5, 1, 0.5, 0])
    np.testing.assert_allclose(motion.rate_at(t), np.gradient(motion.at(t), t), atol=1e-3)
