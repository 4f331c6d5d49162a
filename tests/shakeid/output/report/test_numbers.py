import numpy as np
import pytest
from scipy.signal import lfilter

from shakeid.output.report.residuals import error_share, spectrum, whiteness
from shakeid.output.report.thinning import Envelope, limits, settled, thin


@pytest.mark.parametrize("seed", range(5))
def test_an_envelope_keeps_the_extremes_however_the_rows_arrive(seed):
    rng = np.random.default_rng(seed)
    rows = np.column_stack([50 + np.arange(5000) / 120, rng.standard_cauchy((5000, 2))])
    whole, pieces = Envelope(3, 1 / 120, 64), Envelope(3, 1 / 120, 64)
    whole.add(rows)
    for piece in np.split(rows, np.sort(rng.integers(5000, size=40))):
        pieces.add(piece)
    np.testing.assert_array_equal(whole.between(), pieces.between())
    for thinned in (whole.between(), thin(rows, 64)):
        assert len(thinned) <= 128
        assert (np.diff(thinned[:, 0]) > 0).all()
        np.testing.assert_array_equal([thinned.min(0), thinned.max(0)], [rows.min(0), rows.max(0)])


def test_thinning_keeps_a_falling_curve_smooth_and_a_gap_open():
    time = np.arange(1000.0)
    assert (np.diff(thin(np.column_stack([time, -time]), 20)[:, 1]) < 0).all()
    assert np.isnan(thin(np.column_stack([time, np.where(abs(time - 500) < 100, np.nan, 1)]), 20)).any()


def test_an_axis_leaves_out_the_prior_but_not_the_level_before_damage():
    mean = np.repeat([3500.0, 3000, 2550], [5, 20, 975])
    reach = np.repeat([2000.0, 10, 0.5], [5, 20, 975])
    low, high = limits(settled(mean, mean - reach, mean + reach))
    assert 2400 < low < 2549.5 and 3010 < high < 3100


def test_whiteness_matches_a_known_process():
    noise = np.random.default_rng(0).normal(size=40_000)
    coloured = whiteness(lfilter([1], [1, -0.6], noise))
    np.testing.assert_allclose(coloured.correlation[:4], 0.6 ** np.arange(1, 5), atol=0.02)
    assert coloured.verdict == "not white"
    np.testing.assert_allclose(whiteness(noise).sd, 1 / 200, rtol=0.05)


def test_white_noise_that_swells_and_has_gaps_is_still_white():
    noise = np.random.default_rng(1).normal(size=20_000) * np.repeat([1, 50, 1], [9000, 500, 10_500])
    noise[100:900] = np.nan
    assert whiteness(noise).verdict == "white"
    assert whiteness(np.full(1000, np.nan)) is None


def test_the_spectrum_of_white_noise_has_its_density():
    _, density = spectrum(np.random.default_rng(0).normal(0, 3, 100_000), 200)
    assert np.median(density) == pytest.approx(3 / np.sqrt(100), rel=0.03)


def test_a_model_that_blows_up_is_not_scored_on_its_good_part():
    wave = np.sin(np.arange(1000) * np.pi / 50)
    assert error_share(wave, 0.9 * wave) == pytest.approx(0.1)
    assert error_share(wave, np.where(np.arange(1000) < 500, wave, np.nan)) == np.inf
