"""A run does not wait for its kernels. Here they take as long as a test likes, because it holds the cache's lock."""

import shutil
import tracemalloc
from pathlib import Path

import filelock
import numpy as np
import pytest
import zmq

from daq.blocks import Block
from daq.link.wire import Packet
from estimator.compiler.cache import CACHE_VARIABLE, load
from shakeid import load_rig
from shakeid.live.processes.backlog import Backlog
from shakeid.live.processes.filter_build import PROMPT
from shakeid.live.processes.held_samples import HeldPackets
from shakeid.messages import Samples
from tests.shakeid.live.lab import CHANNELS, PATIENCE, RATE, assert_as_offline, offline
from tests.shakeid.live.supervision.test_faults import assert_contiguous, gaps, kinds, recorded

SMALL_BUFFER = """
import functools, sys
from shakeid import cli
from shakeid.live import plan

plan.Plan.__init__ = functools.partialmethod(plan.Plan.__init__, buffer=600_000)  # under 4 s of samples
sys.exit(cli.main())
"""


@pytest.fixture
def compiler(lab):
    """The frame's kernels are there once this is released."""
    package = Path(load(load_rig("frame").model, "model").__file__).parent
    with filelock.FileLock(package.with_suffix(".lock")):
        copy = shutil.copytree(package, lab.folder / "cache" / package.name)
    with filelock.FileLock(copy.with_suffix(".lock")) as lock:
        lab.environment[CACHE_VARIABLE] = str(copy.parent)
        yield lock


def shown(audience):
    return sum(len(block.time) for block in audience.of(Samples))


def test_readings_are_live_meanwhile_and_the_filter_then_takes_every_one(lab, compiler, record, rows):
    audience = lab.audience()
    words = "run", "frame", "--no-view", "--json", "--publish", lab.publish, "--replay", record, "--record", "raw.tdms"
    run = lab.python("-c", SMALL_BUFFER, *words)
    audience.until(lambda: shown(audience) > 8000 and "Preparing 'ekf'" in run.errors)
    waiting = audience.status.filters["ekf"]
    assert not audience.blocks() and (lab.folder / "raw.tdms").stat().st_size > 100_000
    assert (waiting.state, waiting.processed, waiting.lost, waiting.compiling > 5) == ("running", 0, 0, True)
    assert (waiting.parameters["k1"].mean, waiting.parameters["k1"].informed) == (3500, False)  # the prior

    compiler.release()
    audience.until_more(500)
    run.interrupt()
    status, result = audience.until_end(), run.finish()
    rows = rows[: status.acquired]
    assert (result["samples"], result["lost"], status.filters["ekf"].compiling) == (len(rows), 0, None)
    assert "overload" not in kinds(result)
    assert_as_offline(result, rows)
    assert_contiguous(audience.of(Samples))
    np.testing.assert_array_equal([a for block in audience.of(Samples) for a in block.channels["a1"]], rows[:, 1])
    np.testing.assert_array_equal([x for b in audience.blocks() for x in b.states["x3"]], offline(rows)[1]["x3"])


def test_a_run_of_set_length_closes_its_recording_and_waits_for_a_filter_that_is_killed_too(
    lab, compiler, record, rows
):
    audience = lab.audience()
    run = lab.run("--replay", record, "--record", "raw.tdms", "--duration", 1)
    audience.until(lambda: audience.status and audience.status.source == "ended")
    np.testing.assert_array_equal(recorded(lab.folder / "raw.tdms"), rows[:1000])
    run.listeners(lab.publish)[0].kill()
    audience.until(lambda: audience.status.filters["ekf"].restarts)
    compiler.release()
    _, result = audience.until_end(), run.finish()
    assert (result["samples"], result["lost"], shown(audience)) == (1000, 0, 1000)
    assert_as_offline(result, rows[:1000])


def test_ctrl_c_meanwhile_counts_every_sample_and_says_how_to_filter_the_recording(lab, compiler, record, rows):
    audience = lab.audience()
    run = lab.run("--replay", record, "--record", "raw.tdms", "--filter", "ekf", "--filter", "ukf")
    audience.until(lambda: shown(audience) > 300 and audience.status)
    run.interrupt()
    status, result = audience.until_end(), run.finish()
    np.testing.assert_array_equal(recorded(lab.folder / "raw.tdms"), rows[: status.acquired])
    assert (result["samples"], result["lost"], result["filters"]) == (0, status.acquired, {})
    assert sorted((gap["filter"], gap["samples"]) for gap in gaps(result)) == [
        (kind, status.acquired) for kind in ("ekf", "ukf")
    ]
    assert "shakeid identify" in gaps(result)[0]["message"] and "raw.tdms" in gaps(result)[0]["message"]
    assert_contiguous(audience.of(Samples))


def test_another_program_is_answered_before_the_filter_is_ready_only_if_it_has_begun_to_sample(lab, compiler):
    hello = {"type": "hello", "protocol": 1, "run": "loop", "rate": RATE, "channels": CHANNELS}
    lab.estimate()
    with zmq.Context() as context, context.socket(zmq.DEALER) as link:
        link.linger, link.rcvtimeo = 0, 1000 * PATIENCE
        link.connect(f"tcp://127.0.0.1:{lab.link}")
        link.send_json(hello | {"protocol": 0})
        assert link.recv_json()["type"] == "refused"  # so the link is being served
        link.send_json(hello)
        assert not link.poll(2000 * PROMPT)
        link.send_json(hello | {"acquired": 10})
        assert link.recv_json()["type"] == "ack"


def packet(number, size=100):
    return Packet.of(number, Block(number * size, np.full((size, 4), float(number))), 0.0)


def test_held_samples_keep_their_order_in_bounded_memory():
    held, taken = HeldPackets(50_000), 0
    tracemalloc.start()
    for number in range(3000):  # 10 MB
        held.put([packet(number)])
        while held and (number % 7 == 0 or number == 2999):
            for each in held.take(250):
                assert each == packet(taken)
                taken += 1
            if number < 2999:
                break
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    held.close()
    assert taken == 3000 and peak < 500_000


def test_a_full_disk_costs_only_the_samples_that_it_refused():
    resource, held = pytest.importorskip("resource"), HeldPackets(1)
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    held.put([packet(0)]), held.put([packet(1)])
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, usual[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            held.put([packet(2)])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    held.put([packet(3)])
    assert [held.take(1000), held.take(1000), bool(held)] == [[packet(0), packet(1)], [packet(3)], False]
    held.close()


def test_a_filter_skips_only_for_the_ground_that_it_has_lost_itself():
    def skips(behinds):
        backlog = Backlog(late_start=True)
        return any([backlog.hopeless(backlog.own(behind), 100.0) for behind in behinds])  # noqa: C419

    assert not skips([*np.arange(40, 44, 0.1), *np.arange(44, 0, -1.0)])  # a busy moment, just after compiling
    assert skips(np.arange(40, 46, 0.1))
    assert skips([40, 20, 0, *np.arange(0, 6, 0.1)])


def test_the_processes_that_record_and_supervise_start_without_the_compiler(lab):
    script = "import sys, shakeid.live.processes.acquisition, shakeid.live.session; print('numba' in sys.modules)"
    command = lab.python("-c", script)
    command.finish()
    assert command.output.strip() == "False"
