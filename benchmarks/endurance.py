"""Memory over a live run of the demo's rig, ten times as long as the demo."""

import argparse

from benchmarks._live import growth, watch_run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, help="by default, ten times the demo's length")
    parser.add_argument("--speed", type=float, default=1)
    options = parser.parse_args()
    seconds = options.seconds
    if seconds is None:
        demo = watch_run("demo", "--speed", 0).result
        seconds = 10 * demo["samples"] / demo["rate"]
    run = watch_run("demo", "--duration", seconds, "--speed", options.speed)
    print(f"ran for  {run.result['samples'] / run.result['rate']:.0f} s, with {run.result['lost']} samples lost")
    print(f"memory   {growth(run.memory)}")


if __name__ == "__main__":
    main()
