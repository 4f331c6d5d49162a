"""A plane frame of 5000 degrees of freedom, reduced to 20 modes, with 10 parameters and 12 sensors at 1 kHz.

The record is the whole model's response in its lowest 60 modes. Times are of the processor.
"""

import os
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import signal, sparse
from scipy.sparse.linalg import eigsh

import shakeid
from estimator.compiler.cache import CACHE_VARIABLE
from estimator.estimates import Filter
from tests.estimator.models.plane_frame import PlaneFrame

RATE, SECONDS, FINE = 1000, 60, 4


def record(frame: PlaneFrame, truth: np.ndarray, places: list[int]) -> tuple[np.ndarray, np.ndarray]:
    rng, fine = np.random.default_rng(0), FINE * RATE
    band = signal.butter(6, [0.5, 40], "bandpass", fs=fine, output="sos")
    ground = signal.sosfilt(band, rng.normal(size=SECONDS * fine))
    ground *= 0.5 / ground.std() * np.clip(np.arange(len(ground)) / fine - 2, 0, 1)
    squares, shapes = eigsh(frame.stiffness(truth).tocsc(), 60, sparse.diags_array(frame.masses).tocsc(), sigma=0)
    rows = np.outer(ground[::FINE], [1, *frame.base[places]])
    for square, shape in zip(squares, shapes.T, strict=True):
        omega = 2 * fine * np.tan(np.sqrt(square) / (2 * fine))  # so that the digital filter has its peak there
        mode = signal.lfilter(*signal.bilinear([-1, 0, 0], [1, 0.04 * omega, omega**2], fine), ground)
        rows[:, 1:] += np.outer(mode[::FINE], shape[places] * (shape @ (frame.masses * frame.base)))
    return rows + 0.02 * rows.std(axis=0) * rng.normal(size=rows.shape), np.sqrt(squares) / (2 * np.pi)


def timed(ekf: Filter, rows: np.ndarray) -> np.ndarray:
    """What each second of the record takes."""
    marks = [time.process_time()]
    for piece in np.split(rows, SECONDS):
        ekf.process(piece)
        marks.append(time.process_time())
    return np.diff(marks)


def main() -> None:
    frame, truth = PlaneFrame(storeys=10, bays=3, pieces=25), np.random.default_rng(1).uniform(0.7, 1.3, 10)
    places = [frame.motion(0, floor) for floor in range(1, 11)] + [frame.motion(0.48, floor, 1) for floor in (1, 5)]
    channels = {"table": {"input": "base_acceleration"}}
    channels |= {f"a{place}": {"measures": "acceleration", "at": place} for place in places}
    rows, frequencies = record(frame, truth, [place - 1 for place in places])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ[CACHE_VARIABLE] = str(folder / "kernels")
        path = frame.rig(folder, channels, {"modes": 20}).source.path
        start = time.process_time()
        rig = shakeid.load_rig(path)
        reduced = time.process_time()
        ekf = rig.build_filter("ekf", RATE)
        ready = time.process_time()
        costs = timed(ekf, rows)
        bare = timed(rig.build_filter("ekf", RATE, reruns=False, changes=False), rows)
        filtered = time.process_time()
        frame.masses *= 1.1
        frame.rig(folder, channels, {"modes": 20}).build_filter("ekf", RATE)
        again = time.process_time() - filtered
        packages = len([path for path in (folder / "kernels").iterdir() if path.is_dir()])

    found = np.array([item.mean for item in ekf.parameters.values()])
    print(f"{frame.size} degrees of freedom; modes from {frequencies[0]:.3g} to {frequencies[19]:.3g} Hz")
    print(f"ready from nothing cached in {ready - start:.1f} s, of which {reduced - start:.1f} s to read and reduce")
    for label, own in (("by default", costs), ("without reruns or change detection", bare)):
        speeds = f"{1 / own.mean():.1f} over all {SECONDS} s, {1 / own[SECONDS // 2 :].mean():.1f} over the last half"
        print(f"times real time, {label}: {speeds}; the slowest second took {own.max():.2f} s")
    print(f"with other numbers, ready in {again:.1f} s; {packages} set of kernels in all")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    print(f"largest error of a storey's stiffness {100 * np.abs(found / truth - 1).max():.2f} %")


if __name__ == "__main__":
    main()
