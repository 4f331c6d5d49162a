"""How soon damage is found, how often a healthy frame raises an alarm, and how often intervals hold the truth.

python -m benchmarks.trust [--seeds 50] [--hours 10] [--filter ekf]
"""

import argparse

import numpy as np

import shakeid
from estimator.estimates import Filter
from shakeid.rig import Rig
from shakeid.rig.keys.simulation import SimulationSource
from shakeid.rig.simulator.record import simulated_record

DAMAGE_TIME, DURATION = 10.0, 14.0
LOSSES = (0.01, 0.03, 0.06, 0.1, 0.15, 0.3, 0.5)
COVERAGE_RIGS = (
    "frame",
    "quake_two_storeys",
    "duffing",
    "duffing_chaotic",
    "bouc_wen",
    "shear_building",
    "frame_wires",
)


def identified(rig: Rig, kind: str, seed: int, duration: float | None) -> Filter:
    record = simulated_record(rig, seed=seed, duration=duration)
    estimator = rig.build_filter(kind, record.rate, seed=seed)
    for block in record.blocks(8192):
        estimator.process(block.values)
    return estimator


def damaged(storey: int, loss: float) -> Rig:
    rig = shakeid.load_rig("frame")
    damage = [{"time": DAMAGE_TIME, "storey": storey, "factor": 1 - loss}]
    source = SimulationSource.model_validate(rig.source.data["source"] | {"damage": damage})
    rig.spec = rig.spec.model_copy(update={"source": source})
    return rig


def delays(kind: str, seeds: int) -> None:
    print(" loss, %  runs  named  misnamed  misfit  median, s  95 %, s  worst, s")
    for loss in LOSSES:
        waits, wrong, misfits = [], 0, 0
        for storey in (1, 2, 3):
            rig = damaged(storey, loss)
            for seed in range(seeds):
                events = identified(rig, kind, 3 * seed + storey, DURATION).events
                changes = [event for event in events if event.type == "change"]
                if [event.details["parameter"] for event in changes] == [f"k{storey}"]:
                    waits.append(changes[0].time - DAMAGE_TIME)
                else:
                    wrong += bool(changes)
                misfits += any(event.type == "misfit" for event in events)
        times = "{:11.3f}{:9.3f}{:10.3f}".format(*np.percentile(waits, [50, 95, 100])) if waits else ""
        print(f"{100 * loss:8.0f}{3 * seeds:6}{len(waits):7}{wrong:10}{misfits:8}{times}")


def false_alarms(kind: str, hours: float) -> None:
    rig, runs = shakeid.load_rig("frame"), round(30 * hours)
    events = [event.type for seed in range(runs) for event in identified(rig, kind, 1000 + seed, 120).events]
    counts = ", ".join(f"{events.count(name)} {name}" for name in ("change", "misfit", "divergence"))
    print(f"\n{runs} healthy runs of two minutes: {counts}")


def coverage(kind: str, seeds: int) -> None:
    print(f"\n{'rig':20}{'intervals':>10}{'hold the truth, %':>19}{'worst parameter, %':>20}")
    for name in COVERAGE_RIGS:
        rig = shakeid.load_rig(name)
        runs = (
            identified(rig, kind, seed, DURATION if name == "frame" else None).parameters for seed in range(4 * seeds)
        )
        held = np.array(
            [
                [
                    abs(run[key].mean - unknown.simulated) < 1.96 * run[key].sd
                    for key, unknown in rig.spec.parameters.items()
                ]
                for run in runs
            ]
        )
        print(f"{name:20}{held.size:10}{100 * held.mean():19.1f}{100 * held.mean(axis=0).min():20.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--hours", type=float, default=10)
    parser.add_argument("--filter", default="ekf")
    arguments = parser.parse_args()
    delays(arguments.filter, arguments.seeds)
    false_alarms(arguments.filter, arguments.hours)
    coverage(arguments.filter, arguments.seeds)


if __name__ == "__main__":
    main()
