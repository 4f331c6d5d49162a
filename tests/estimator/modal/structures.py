"""Records of structures with known modes, made in the frequency domain: nothing here is the product's."""

import numpy as np
from scipy import signal

FREQUENCIES, DAMPINGS = np.array([2.8, 7.8, 11.2]), np.array([0.012, 0.009, 0.006])
SHAPES = np.sin(np.outer([1, 3, 5], [1, 2, 3]) * np.pi / 7)  # a row for each mode


def accelerations(forces, rate, frequencies=FREQUENCIES, dampings=DAMPINGS):
    """Of each mode, from rest, under one force or one for each."""
    length, omega = 4 * len(forces), 2 * np.pi * np.asarray(frequencies)
    s = 2j * np.pi * np.fft.rfftfreq(length, 1 / rate)[:, None]
    lines = np.fft.rfft(forces, length, axis=0) * s**2 / (s**2 + 2 * np.asarray(dampings) * omega * s + omega**2)
    return np.fft.irfft(lines, length, axis=0)[: len(forces)]


def filtered(values, share, order=4):
    """Low-passed or band-passed, at shares of the Nyquist frequency."""
    sos = signal.butter(order, share, "bandpass" if np.ndim(share) else "lowpass", output="sos")
    return signal.sosfilt(sos, values, axis=0)


def noisy(rng, values, share):
    return values + share * values.std(axis=0) * rng.normal(size=values.shape)


def ambient(rng, rate, duration, frequencies=FREQUENCIES, dampings=DAMPINGS, shapes=SHAPES, noise=0.1):
    count = round(rate * duration)
    forces = filtered(rng.normal(size=(count * 3 // 2, len(frequencies))), 0.9, 2)
    motion = accelerations(forces, rate, frequencies, dampings)[-count:]
    return noisy(rng, motion / motion.std(axis=0) @ shapes, noise)


def decay(time, frequency, damping):
    omega = 2 * np.pi * frequency
    return np.exp(-damping * omega * time) * np.cos(omega * np.sqrt(1 - damping**2) * time)


def blows(rng, samples, count):
    """One force: a blow early in each of `count` equal parts of the record."""
    force = np.zeros((samples, 1))
    force[((np.arange(count) + rng.uniform(0.05, 0.3, count)) * samples / count).astype(int), 0] = rng.uniform(
        0.5, 1, count
    )
    return filtered(force, 0.4)


def earthquake(rng):
    """30 s at 200 Hz."""
    time = np.arange(6000)[:, None] / 200
    return filtered(rng.normal(size=time.shape), [0.01, 0.12], 2) * time**2 * np.exp(-time / 2)


def sweep(rate, duration, harmonics=(1,)):
    """From 1 to 15 Hz. `harmonics` are the amplitudes at one, two and more times the frequency."""
    time = np.arange(rate * duration)[:, None] / rate
    phase = 2 * np.pi * (time + 7 * time**2 / duration)
    return sum(size * np.sin(multiple * phase) for multiple, size in enumerate(harmonics, 1))


def shape_errors(shape, shape_sd, truth):
    """In sds, for each amplitude but the largest."""
    values, sds = (np.array(list(one.values())) for one in (shape, shape_sd))
    largest = np.abs(values).argmax()
    return np.delete(values - truth / truth[largest], largest) / np.delete(sds, largest)
