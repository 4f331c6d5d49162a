"""How often `shakeid check` names exactly the faults that a simulated frame was given."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from shakeid.analysis.check.results import TrialCheck
from tests.shakeid.analysis.check.frames import Trial, frame, late, named, written

FRAMES = 30
KINDS = ("swap", "sign", "scale", "delay")
SENSORS = (("acceleration",), ("relative_displacement",), ("drift",), ("acceleration", "relative_velocity"))

Faults = set[tuple[str, ...]]


def spoil(rng: np.random.Generator, trial: Trial, count: int) -> tuple[Trial, Faults]:
    """Faults of different types, on any channels, the input included."""
    faults: Faults = set()
    names = list(trial.columns)
    for kind in (KINDS[i] for i in sorted(rng.choice(len(KINDS), count, replace=False))):
        a, b = (names[i] for i in rng.choice(len(names), 2, replace=False))
        if kind == "swap":
            trial = trial.spoilt(**{a: trial[b], b: trial[a]})
            faults.add((kind, *sorted((a, b), key=names.index)))
            continue
        factor = -1 if kind == "sign" else rng.choice([2, 9.80665, 1000]) ** rng.choice([-1, 1])
        trial = trial.spoilt(**{a: late(trial[a], rng.integers(2, 20)) if kind == "delay" else factor * trial[a]})
        faults.add((kind, a))
    return trial, faults


def cases(seed: int, folder: Path) -> Iterator[tuple[Faults, TrialCheck]]:
    """One frame: clean, with one fault, and with three."""
    rng = np.random.default_rng(seed)
    storeys, kinds = (2, 3, 3, 4, 6)[seed % 5], SENSORS[seed % len(SENSORS)]
    text, trial = frame(rng, storeys, kinds, force=seed % 7 == 0, error=0.05, rough=2.5)
    rig = written(folder, text)
    for count in (0, 1, 3):
        spoilt, faults = spoil(rng, trial, count)
        yield faults, spoilt.check(rig)


def main() -> None:
    tally: Counter[tuple[int, str]] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(FRAMES):
            for faults, check in cases(seed, Path(folder)):
                found = named(check)
                tally[len(faults), "exact" if found == faults else "some missed" if found < faults else "wrong"] += 1
    print("faults   exact   some missed   wrong")
    for count in (0, 1, 3):
        print(f"{count:6}{tally[count, 'exact']:8}{tally[count, 'some missed']:14}{tally[count, 'wrong']:8}")


if __name__ == "__main__":
    main()
