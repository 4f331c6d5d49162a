"""The job that the product and its peers are timed on: a shear frame at 1 kHz, every stiffness and damping unknown."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy import linalg, signal

import shakeid
from estimator.estimates import Array
from shakeid.rig import Rig

RATE, STIFFNESS, DAMPING = 1000.0, 2923.7, 0.65
DT = 1 / RATE
START_SD = (1e-5, 1e-4, 0.2, 0.2)  # displacement, velocity, and the shares of the guessed stiffness and damping
STEP_SD = (1e-8, 1e-5, 1e-5, 1e-5)  # process noise per sample, in the same order


class Job:
    """The exact response to 0.5-30 Hz noise of 0.5 m/s² rms. `u[t]` holds over the step that ends at sample t."""

    def __init__(self, storeys: int = 3, samples: int = 10_000, seed: int = 0) -> None:
        n = self.storeys = storeys
        self.masses = np.r_[np.full(n - 1, 1.8685), 1.7058]
        self.D = np.eye(n) - np.eye(n, k=-1)  # floor displacements to storey drifts
        self.B = -self.D.T / self.masses[:, None]  # storey shears to floor accelerations
        self.guess = 1 + 0.2 * (-1.0) ** np.arange(n)  # as shares of the truth

        rng = np.random.default_rng(seed)
        band = signal.butter(4, (0.5, 30), "bandpass", fs=RATE, output="sos")
        self.u = signal.sosfilt(band, rng.standard_normal(samples))
        self.u *= 0.5 / self.u.std()
        sense = np.hstack([STIFFNESS * self.B @ self.D, DAMPING * self.B @ self.D])
        system = np.zeros((2 * n + 1, 2 * n + 1))
        system[:n, n:-1], system[n:-1, :-1], system[n:-1, -1] = np.eye(n), sense, -1
        step, state, clean = linalg.expm(system * DT)[:-1], np.zeros(2 * n), np.empty((samples, n))
        for t in range(samples):
            state = step @ np.append(state, self.u[t])
            clean[t] = sense @ state
        self.noise = 0.05 * clean.std(axis=0)
        self.y = clean + self.noise * rng.standard_normal(clean.shape)
        self.rows = np.column_stack([np.r_[self.u[1:], 0.0], self.y])  # shakeid holds a reading until the next

    def rig(self, *, automatic: bool = False, drift: bool = True) -> Rig:
        """The job as a rig. It is given what the peers are given, unless noise and offsets are to be `automatic`."""
        floors = range(1, self.storeys + 1)
        parameters = {}
        for letter, truth in (("k", STIFFNESS), ("c", DAMPING)):
            for i, guess in zip(floors, (truth * self.guess).tolist(), strict=True):
                walk = {"drift": STEP_SD[2] * guess * RATE**0.5} if drift else {}
                parameters[f"{letter}{i}"] = {"guess": guess, "sd": START_SD[2] * guess, **walk}

        def known(noise: float) -> dict[str, float]:
            return {} if automatic else {"noise": float(noise), "offset": 0}

        channels = {"table": {"input": "base_acceleration", "hold": True, **known(0)}}
        channels |= {f"a{i}": {"measures": "acceleration", "floor": i, **known(self.noise[i - 1])} for i in floors}
        model = {
            "type": "shear_frame",
            "storeys": [{"mass": float(self.masses[i - 1]), "spring": f"k{i}", "damper": f"c{i}"} for i in floors],
            "process_noise": STEP_SD[1] * RATE**0.5,
            "initial": {"displacement": START_SD[0], "velocity": START_SD[1]},
        }
        text = yaml.safe_dump(
            {"rate": RATE, "model": model, "parameters": parameters, "channels": channels}, sort_keys=False
        )
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "job.yaml")).write_text(text, encoding="utf-8")
            return shakeid.load_rig(path)

    def stiffnesses(self, estimator: Any) -> Array:
        """Those that one of shakeid's filters has found."""
        return np.array([estimator.parameters[f"k{i + 1}"].mean for i in range(self.storeys)])

    def measure(self, prepare: Callable[[], Callable[[], Array]], repeats: int = 3) -> tuple[float, float]:
        """The best CPU time per sample in µs, and the worst storey's error in %.

        `prepare` is not timed. It returns the work, which filters the whole record and returns the stiffnesses.
        """
        times = []
        for _ in range(repeats):
            work = prepare()
            start = time.process_time()
            found = work()
            times.append(time.process_time() - start)
        return 1e6 * min(times) / len(self.u), float(100 * np.abs(found / STIFFNESS - 1).max())

    def product(
        self, kind: str, rig: Rig | None = None, *, stepwise: bool = False, **options: Any
    ) -> Callable[[], Callable[[], Array]]:
        """What `measure` needs to time one of shakeid's filters, through `process` or through `step`."""
        rig = rig or self.rig()

        def prepare() -> Callable[[], Array]:
            estimator = rig.build_filter(kind, **options)

            def work() -> Array:
                if stepwise:
                    for row in self.rows:
                        estimator.step(row)
                else:
                    estimator.process(self.rows)
                return self.stiffnesses(estimator)

            return work

        return prepare
