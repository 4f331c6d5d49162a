import numpy as np
import pytest

from estimator.modal.identification import measure_modes
from estimator.modal.poles import mac
from tests.estimator.modal.structures import (
    DAMPINGS,
    FREQUENCIES,
    SHAPES,
    accelerations,
    ambient,
    blows,
    decay,
    earthquake,
    filtered,
    noisy,
    shape_errors,
    sweep,
)

RATE = 200
ONE = np.ones((1, 1))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_modes(found, frequencies=FREQUENCIES, dampings=DAMPINGS, shapes=SHAPES, within=0.01):
    """Just these modes, and each within its own sd."""
    assert [mode.frequency for mode in found.modes] == pytest.approx(frequencies, rel=within)
    for mode, frequency, damping, shape in zip(found.modes, frequencies, dampings, shapes, strict=True):
        assert abs(mode.frequency - frequency) < 4 * mode.frequency_sd
        assert abs(mode.damping - damping) < 4 * mode.damping_sd < 3 * damping
        assert mac(np.array(list(mode.shape.values())), shape) > 0.97


def test_shaken_by_noise(rng):
    table = filtered(rng.normal(size=(8000, 1)), [0.01, 0.2])
    motion = accelerations(table, RATE)
    found = measure_modes(noisy(rng, motion @ SHAPES, 0.02), RATE, noisy(rng, table, 0.01))
    assert_modes(found, within=2e-4)
    shares = [
        np.mean(np.outer(q, shape).var(0) / (motion @ SHAPES).var(0)) for q, shape in zip(motion.T, SHAPES, strict=True)
    ]
    assert found.shares == pytest.approx(shares, rel=0.25)


def test_ambient(rng):
    assert_modes(measure_modes(ambient(rng, RATE, 200), RATE))


def frequencies(found):
    return [mode.frequency for mode in found.modes]


def broad_band(rng, samples=8000):
    return filtered(rng.normal(size=(samples, 1)), [0.01, 0.2])


def responses_to(rng, force, noise=0.02):
    return noisy(rng, accelerations(force, RATE) @ SHAPES, noise)


def tone(rng, count, frequency, wander=0.0):
    """In three channels."""
    time = np.arange(count) / RATE
    return np.outer(np.sin(2 * np.pi * (frequency * time + wander * np.sin(time / 15))), rng.normal(size=3))


FORCES = {
    "earthquake": earthquake,
    "sweep": lambda rng: sweep(RATE, 40),
    "sweep with harmonics": lambda rng: sweep(RATE, 40, (1, 0.1, 0.1)),
    "one blow": lambda rng: blows(rng, 3000, 1),
    "six blows": lambda rng: blows(rng, 9000, 6),
}


@pytest.mark.parametrize("kind", FORCES)
def test_a_measured_force(kind, rng):
    force = FORCES[kind](rng)
    assert_modes(measure_modes(responses_to(rng, force), RATE, noisy(rng, force, 0.01)), within=5e-4)


def test_two_measured_forces(rng):
    forces = np.hstack([broad_band(rng), broad_band(rng)])
    assert_modes(measure_modes(responses_to(rng, forces @ [[1, 0, 1], [0, 1, -1]]), RATE, forces), within=5e-4)


@pytest.mark.parametrize(("count", "within"), [(1, 5e-4), (6, 0.01)], ids=["free decay", "plucks"])
def test_unmeasured_blows(count, within, rng):
    assert_modes(measure_modes(responses_to(rng, blows(rng, 2500 * count, count)), RATE), within=within)


def test_an_input_that_explains_nothing_hides_no_mode(rng):
    assert_modes(measure_modes(ambient(rng, RATE, 100), RATE, rng.normal(size=(100 * RATE, 1))))


def test_close_modes(rng):
    close = [5, 5.08], [0.01, 0.01], np.array([[1, 1, 0.3], [1, -1, 0.5]])
    assert_modes(measure_modes(ambient(rng, 50, 600, *close), 50), *close, within=0.004)
    force = broad_band(rng)
    motion = noisy(rng, accelerations(force, RATE, *close[:2]) @ close[2], 0.02)
    assert_modes(measure_modes(motion, RATE, force), *close, within=5e-4)


def test_close_modes_beat_in_one_channel(rng):
    time = np.arange(3000)[:, None] / 100
    found = measure_modes(noisy(rng, decay(time, 5, 0.005) + 0.7 * decay(time, 5.15, 0.005), 0.02), 100)
    assert_modes(found, [5, 5.15], [0.005, 0.005], np.ones((2, 1)), within=5e-4)


def test_channels_of_very_different_sizes(rng):
    values, sizes = ambient(rng, RATE, 60), np.array([1e-9, 1, 1e6])
    alike, unlike = (measure_modes(one, RATE, names="abc") for one in (values, values * sizes + 5 * sizes))
    assert len(alike.modes) == 3
    assert frequencies(unlike) == pytest.approx(frequencies(alike), rel=1e-6)
    for mode, truth in zip(unlike.modes, SHAPES, strict=True):
        assert mode.shape["c"] == 1
        assert mac(np.array(list(mode.shape.values())) / sizes, truth) > 0.99


def test_dead_and_noisy_channels(rng):
    values = np.column_stack([ambient(rng, RATE, 60), np.full(12_000, 3.0), rng.normal(size=(12_000, 4))])
    found = measure_modes(values, RATE)
    assert frequencies(found) == pytest.approx(FREQUENCIES, rel=0.01)
    assert "3" not in found.modes[0].shape


@pytest.mark.parametrize("measured", [True, False])
def test_a_clipped_stretch(measured, rng):
    force = blows(rng, 4000, 1)
    values = responses_to(rng, force, 0.01)
    limit = 0.4 * np.abs(values).max(axis=0)
    assert_modes(measure_modes(values.clip(-limit, limit), RATE, force if measured else None), within=0.002)


def test_gaps_and_spikes(rng):
    values = ambient(rng, RATE, 150)
    values[rng.integers(len(values), size=5), 0] = 1e3
    values[rng.random(len(values)) < 0.02] = values[9000:12_000] = np.nan
    assert_modes(measure_modes(values, RATE))


def test_a_logger_that_stalls_twice_a_second(rng):
    values = noisy(rng, decay(np.arange(2200)[:, None] / 100, 6.3, 0.01), 0.05)
    for first in rng.integers(len(values), size=45):
        values[first : first + rng.integers(2, 12)] = np.nan
    assert_modes(measure_modes(values, 100), [6.3], [0.01], ONE, within=0.002)


def test_many_modes_in_many_channels(rng):
    many = np.geomspace(2, 16, 16), [0.01] * 16, rng.normal(size=(16, 20))
    assert_modes(measure_modes(ambient(rng, 50, 600, *many), 50), *many)


def test_200_samples(rng):
    values = noisy(rng, decay(np.arange(200)[:, None] / 50, 3.1, 0.02), 0.05)
    assert_modes(measure_modes(values, 50), [3.1], [0.02], ONE, within=0.002)
    force = rng.normal(size=(200, 1))
    assert_modes(measure_modes(noisy(rng, accelerations(force, 40) @ SHAPES, 0.02), 40, force), within=0.002)


def test_a_mode_far_below_the_sample_rate(rng):
    values = noisy(rng, decay(np.arange(100_000)[:, None] / 10_000, 1.2, 0.02), 0.1)
    assert_modes(measure_modes(values, 10_000), [1.2], [0.02], ONE, within=0.002)


def test_lightly_damped_modes_are_no_tones(rng):
    light = [7.5, 19.9, 21, 25.5, 28.3], [0.005, 0.001, 0.001, 0.002, 0.002], rng.normal(size=(5, 6))
    assert_modes(measure_modes(ambient(rng, 100, 300, *light), 100), *light, within=0.002)


def test_hum_and_a_machine_are_no_modes(rng):
    values = ambient(rng, RATE, 150)
    found = measure_modes(values + tone(rng, len(values), 50.03, 0.3) + tone(rng, len(values), 24.6, 0.3), RATE)
    assert_modes(found)
    assert found.tones == pytest.approx([24.6, 50.03], abs=0.05)


def test_the_harmonics_of_an_unmeasured_shaker_are_no_modes(rng):
    time = np.arange(12_000)[:, None] / RATE
    force = sum(size * np.sin(2 * np.pi * 4.3 * n * time) for n, size in enumerate((1, 0.1, 0.2), 1))
    found = measure_modes(0.3 * ambient(rng, RATE, 60) + accelerations(force, RATE) @ SHAPES, RATE)
    assert frequencies(found) == pytest.approx(FREQUENCIES, rel=0.01)


def test_a_tables_own_resonance_is_no_mode(rng):
    command = filtered(rng.normal(size=(12_000, 1)), [0.01, 0.3])
    table = command + accelerations(command, RATE, [18], [0.02])
    values = responses_to(rng, table)
    assert frequencies(measure_modes(values, RATE))[-1] == pytest.approx(18, rel=0.02)  # the responses do show it
    assert_modes(measure_modes(values, RATE, noisy(rng, table, 0.02)), within=0.002)


def test_a_table_taken_for_a_response_adds_no_mode():
    rng = np.random.default_rng(4)
    table = broad_band(rng, 12_000)
    found = measure_modes(noisy(rng, np.hstack([table, accelerations(table, RATE) @ SHAPES]), 0.02), RATE)
    assert frequencies(found) == pytest.approx(FREQUENCIES, rel=0.015)


def test_a_modes_harmonics_are_no_modes_but_a_faint_mode_beside_one_is(rng):
    time = np.arange(3000)[:, None] / RATE
    first = decay(time, 3, 0.01)
    found = measure_modes(noisy(rng, first + 0.1 * first**2 + 0.1 * first**3, 0.003), RATE)
    assert frequencies(found) == pytest.approx([3], rel=0.001)
    assert found.tones[-1] == pytest.approx(9, rel=0.01)
    found = measure_modes(noisy(rng, first + 0.03 * decay(time, 9.04, 0.006), 0.003), RATE)
    assert frequencies(found) == pytest.approx([3, 9.04], rel=0.001)


def test_a_mode_that_stiffens_as_it_fades_is_listed_once(rng):
    time = np.arange(3000)[:, None] / 100
    size = np.exp(-0.15 * time)
    values = noisy(rng, size * np.cos(2 * np.pi * 3.1 * np.cumsum(1 - 0.03 * size, axis=0) / 100), 0.02)
    assert frequencies(measure_modes(values, 100)) == pytest.approx([3.05], abs=0.04)


def test_the_pull_before_a_release_is_no_mode(rng):
    time = np.arange(1500)[:, None] / 100
    values = np.where(time < 4, ((time - 1) / 2).clip(0, 1), decay(time - 4, 3.1, 0.02))
    assert frequencies(measure_modes(noisy(rng, values, 0.02), 100)) == pytest.approx([3.1], rel=0.001)


def test_a_band_only_chooses_among_the_modes(rng):
    values = ambient(rng, RATE, 60)
    assert measure_modes(values, RATE, band=(5, 9)).modes == measure_modes(values, RATE).modes[1:2]


@pytest.mark.parametrize("measured", [True, False])
def test_the_sd_are_the_size_of_the_errors(measured):
    errors = []
    for rng in map(np.random.default_rng, range(12)):
        force = broad_band(rng, 4000) if measured else None
        found = measure_modes(responses_to(rng, force, 0.3) if measured else ambient(rng, RATE, 100), RATE, force)
        for mode, sds, *truth in zip(found.modes, found.shape_sds, FREQUENCIES, DAMPINGS, SHAPES, strict=True):
            pole = (np.array([mode.frequency, mode.damping]) - truth[:2]) / [mode.frequency_sd, mode.damping_sd]
            errors.append([*pole, *shape_errors(mode.shape, sds, truth[2])])
    rms = np.sqrt(np.mean(np.square(errors), axis=0))
    assert (rms > 0.45).all() and (rms < 1.4).all(), rms


NO_MODES = {
    "short": (lambda rng: rng.normal(size=(20, 2)), "20 samples"),
    "flat": (lambda rng: np.ones((500, 2)), "No response varies"),
    "missing": (lambda rng: np.full((500, 2), np.nan), "No response varies"),
    "white noise": (lambda rng: rng.normal(size=(10_000, 4)), "clear of the noise"),
    "drift": (lambda rng: rng.normal(size=(5000, 2)).cumsum(axis=0), "clear of the noise"),
    "filtered noise": (lambda rng: noisy(rng, filtered(rng.normal(size=(9000, 3)), 0.3, 8), 1e-3), "of the noise"),
    "hum": (lambda rng: noisy(rng, tone(rng, 5000, 50), 1), "at 50 Hz, do not die away"),
    "a pure sine": (lambda rng: np.sin(np.arange(250)[:, None] * np.pi / 10), "at 10 Hz, do not die away"),
}


@pytest.mark.parametrize("kind", NO_MODES)
def test_a_record_with_no_modes_says_why(kind, rng):
    make, reason = NO_MODES[kind]
    found = measure_modes(make(rng), RATE)
    assert found.modes == []
    assert reason in found.reason


def odd_column(rng, count):
    t, w = np.arange(count), rng.choice([rng.uniform(0, 3.2), np.pi, np.pi / 2, 0.01])
    wave = np.cos(w * t)
    kinds = [wave, wave * 0.98**t, wave * np.exp(30 * t / count), np.sign(wave), wave * (t > 0.9 * count), t, t % 7]
    kinds += [t > count / 3, t == 5, 0 * t, np.sin(t * t / count), rng.normal(size=count)]
    values = kinds[rng.integers(len(kinds))] * rng.choice([1, 1, 1e-300, 1e160]) + rng.choice([0, 0, 0, 1e9])
    values[rng.random(count) < rng.choice([0, 0, 0.1, 0.9])] = rng.choice([np.nan, np.inf])
    return values


@pytest.mark.filterwarnings("error")
def test_odd_readings_give_finite_modes_or_a_reason(rng):
    for _ in range(120):
        count, responses = int(10 ** rng.uniform(1.6, 3.1)), rng.integers(1, 4)
        values = np.column_stack([odd_column(rng, count) for _ in range(responses + rng.integers(3))])
        found = measure_modes(values[:, :responses], RATE, values[:, responses:])
        assert bool(found.modes) != bool(found.reason)
        for mode, sds in zip(found.modes, found.shape_sds, strict=True):
            assert np.isfinite([mode.frequency_sd, mode.damping_sd, *mode.shape.values(), *sds.values()]).all()
            assert 0 < mode.damping < 1 and 0 < mode.frequency < RATE


@pytest.mark.parametrize(("step", "within"), [(6, 0.05), (10, 0.2)])  # at 20 Hz, mode 3 folds to near mode 2
def test_a_slow_channel_keeps_its_share_of_each_shape_and_adds_no_mode(step, within, rng):
    table = filtered(rng.normal(size=(8000, 1)), [0.01, 0.2])
    readings = noisy(rng, accelerations(table, RATE) @ SHAPES, 0.02)
    whole = measure_modes(readings, RATE, table)
    readings[np.arange(8000) % step > 0, 1] = np.nan
    for mode, expected in zip(measure_modes(readings, RATE, table).modes, whole.modes, strict=True):
        assert mode.shape["1"] / mode.shape["0"] == pytest.approx(expected.shape["1"] / expected.shape["0"], within)


def eleven_modes(rng, frequencies, tilt):
    """Ambient accelerations in six channels, in which a mode's size grows as this power of its frequency."""
    motion = ambient(rng, 50, 150, frequencies, rng.uniform(0.005, 0.02, 11), np.eye(11), noise=0)
    return motion * (frequencies / frequencies[-1]) ** tilt @ rng.normal(size=(11, 6))


@pytest.mark.parametrize("seed", range(12))
def test_large_channels_of_slow_noise_hide_no_low_mode(seed):
    rng, expected = np.random.default_rng(seed), np.geomspace(1.5, 18, 11)
    values = noisy(rng, eleven_modes(rng, expected, 1.5), 0.003)
    values[:, :2] += 1000 * filtered(rng.normal(size=(len(values), 2)), 0.1, 2)
    assert frequencies(measure_modes(values, 50)) == pytest.approx(expected, rel=0.03)


def test_a_lowest_mode_that_is_far_fainter_than_the_rest_is_no_distortion(rng):
    expected = np.append(0.6, np.geomspace(4, 18, 10))
    values = noisy(rng, eleven_modes(rng, expected, 2), 3e-4) * np.geomspace(1, 1e-3, 6)
    assert frequencies(measure_modes(values, 50)) == pytest.approx(expected, rel=0.02)
