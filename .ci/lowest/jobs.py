"""Asks for help, records a run and identifies from the recording, with the `shakeid` on PATH, in the working folder."""

import json
import math
import socket
import struct
import subprocess
from pathlib import Path

from nptdms import TdmsFile

from shakeid import commands

PATIENCE = 300  # s for one command, compiling included
STRING_INDEX = 28  # bytes in the index of a TDMS string channel; other readers trust the length that it states


def shakeid(*arguments, status=0):
    options = {"stdin": subprocess.DEVNULL, "capture_output": True, "encoding": "utf-8", "timeout": PATIENCE}
    done = subprocess.run(["shakeid", *arguments], check=False, **options)
    assert done.returncode == status, f"shakeid {' '.join(arguments)}:\n{done.stdout}{done.stderr}"
    return done.stdout


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"tcp://127.0.0.1:{server.getsockname()[1]}"


def check_help():
    overview = shakeid("--help")
    for name in commands.HOMES:
        assert name in overview and f"Usage: shakeid {name}" in shakeid(name, "--help"), name
    shakeid("identify", status=2)  # a missing argument is the user's mistake, and no crash


def record():
    """Returns the true parameters."""
    truth = json.loads(shakeid("simulate", "frame", "--duration", "12", "--out", "shake.csv", "--json"))["truth"]
    with Path("shake.csv").open("a", encoding="utf-8") as file:
        file.write("12.0,0.0")  # a last line that is cut short draws a notice
    live = "--speed", "0", "--no-view", "--publish", free_address()
    shakeid("run", "frame", "--replay", "shake.csv", "--record", "run.tdms", *live)
    return truth


def check_recording():
    assert len(TdmsFile.read("run.tdms")["notices"]["message"]), "the recording has no notice"
    stated = struct.unpack_from("<I", Path("run.tdms").read_bytes().partition(b"/'notices'/'message'")[2])[0]
    assert stated == STRING_INDEX, f"a notice's index states {stated} bytes, and has {STRING_INDEX}"


def check_identify(truth):
    result = json.loads(shakeid("identify", "frame", "run.tdms", "--json", "--report", "report.html"))
    found = result["filters"]["ekf"]["parameters"]
    assert all(math.isclose(found[name]["mean"], truth[name], rel_tol=0.02) for name in ("k1", "k2", "k3")), found
    assert result["samples"] >= 12_000 and Path("report.html").stat().st_size


if __name__ == "__main__":
    check_help()
    truth = record()
    check_recording()
    check_identify(truth)
    print("The lowest allowed versions give help, record and identify.")
