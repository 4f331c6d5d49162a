import numpy as np
import pytest

from estimator.signals.ground_motion import integrals, response_spectrum

RATE, OMEGA = 500, 2 * np.pi * 3
TIME = np.arange(30 * RATE) / RATE
FADED = np.sin(np.pi * TIME / 30) ** 2


@pytest.mark.parametrize("order", range(3))
@pytest.mark.parametrize("highpass", [0.0, 2 * np.pi * 2])
def test_any_reading_of_a_sine_gives_all_three_amplitudes(order, highpass):
    reading = OMEGA**order * np.sin(OMEGA * TIME) * FADED * OMEGA / np.hypot(OMEGA, highpass)
    sensor = (lambda s: s / (s + highpass)) if highpass else np.ones_like
    found = integrals(reading, RATE, order, (0.3, 40), sensor)
    assert np.abs(found).max(axis=1) == pytest.approx([1, OMEGA, OMEGA**2], rel=0.005)


def test_the_spectrum_of_a_sine_is_an_oscillator_s_steady_gain():
    ratios = np.array([3, 1, 0.25])
    found = response_spectrum(np.sin(OMEGA * TIME) * FADED, RATE, 3 / ratios)
    assert found == pytest.approx(1 / np.hypot(1 - ratios**2, 0.1 * ratios), rel=0.02)
