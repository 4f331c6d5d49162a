"""The kernel cache, through real processes. The simulator's kernel stands in for all, as it compiles quickest."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import logging, shakeid
from shakeid.rig.simulator.record import simulated_record
logging.basicConfig(level=logging.INFO)
print(simulated_record(shakeid.load_rig("duffing"), duration=1).whole().readings.sum())
"""


def start(cache):
    environment = os.environ | {"SHAKEID_CACHE": str(cache), "NUMBA_CACHE_DIR": str(cache.parent / "elsewhere")}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", SCRIPT], env=environment, text=True, **pipes)


def finish(process):
    """The result, and whether it compiled."""
    out, err = process.communicate(timeout=300)
    assert process.returncode == 0, err
    return float(out), "Compiling" in err


@pytest.fixture(scope="module")
def raced(tmp_path_factory):
    cache = tmp_path_factory.mktemp("kernels") / "cache"
    return cache, [finish(process) for process in [start(cache), start(cache)]]


def test_two_processes_at_once_compile_once_and_agree(raced):
    (first, compiled), (second, also_compiled) = raced[1]
    assert first == second
    assert compiled != also_compiled


def test_damaged_machine_code_is_compiled_again(raced):
    cache, [(expected, _), _] = raced
    [code] = cache.rglob("*.nbc")
    damaged = bytearray(code.read_bytes())
    damaged[1000:3000] = bytes(2000)
    code.write_bytes(damaged)
    assert finish(start(cache)) == (expected, True)
    assert finish(start(cache)) == (expected, False)


def test_a_cache_that_cannot_be_written_only_costs_time(raced, tmp_path):
    (tmp_path / "file").touch()  # not even root can make a folder in a file
    assert finish(start(tmp_path / "file" / "cache")) == (raced[1][0][0], True)
