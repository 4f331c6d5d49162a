"""Four channels at 25.6 kHz through the link, the EKF and the recorder, with a subscriber to every topic."""

import argparse

from nptdms import TdmsFile

from benchmarks._live import growth, simulated_rig, watch_run

RATE = 25_600


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    seconds = parser.parse_args().seconds
    with simulated_rig("frame", RATE) as rig:
        recording = rig.with_suffix(".tdms")
        run = watch_run(rig, "--duration", seconds, "--record", recording)
        recorded = min(len(channel) for channel in TdmsFile.read_metadata(recording)["readings"].channels())
    print(f"asked for      {round(seconds * RATE)} samples, filtered at {run.result['rate']:.0f} Hz")
    print(f"filtered       {run.result['samples']}, with {run.result['lost']} lost")
    print(f"recorded       {recorded}")
    print(f"subscriber got {run.received}")
    print(f"worst backlog  {max(status.backlog for status in run.statuses) / RATE:.3f} s")
    print(f"memory         {growth(run.memory)}")


if __name__ == "__main__":
    main()
