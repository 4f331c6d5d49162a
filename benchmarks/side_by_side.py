"""`ekf` beside a 2500-particle `bank`, live on the wire-braced frame at 1 kHz."""

import argparse
import statistics

from benchmarks._live import simulated_rig, watch_run

RATE = 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--particles", type=int, default=2500)
    options = parser.parse_args()
    with simulated_rig("frame_wires", RATE, filters={"ekf": {}, "bank": {"particles": options.particles}}) as rig:
        run = watch_run(rig, "--duration", options.seconds)
    print(f"{'filter':8}{'processed':>10}{'lost':>6}{'median latency, ms':>20}{'worst backlog, s':>18}  parameters")
    for kind, found in run.result["filters"].items():
        history = [status.filters[kind] for status in run.statuses]
        latency = 1000 * statistics.median(each.latency for each in history if each.latency is not None)
        backlog = max(each.backlog for each in history) / RATE
        values = ", ".join(f"{name} {estimate['mean']:.5g}" for name, estimate in found["parameters"].items())
        print(f"{kind:8}{history[-1].processed:10}{found['lost']:6}{latency:20.2f}{backlog:18.3f}  {values}")
    for event in run.result["events"]:
        print(f"{event['time']:.2f} s  {event['type']}: {event['message']}")


if __name__ == "__main__":
    main()
