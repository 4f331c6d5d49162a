"""Each fault is dealt to real processes, and each test checks that acquired = processed + lost."""

import os
import re
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
import yaml
import zmq
from nptdms import TdmsFile

from daq.link.keys import write_keys
from daq.link.sockets import Endpoint
from daq.link.wire import MAX_MESSAGE
from shakeid.live.plan import Acquiring, Estimating, Plan
from shakeid.live.supervision.supervisor import Supervisor
from shakeid.live.terminal import Terminal
from shakeid.messages import Extras, Samples
from shakeid.output.blocks import joined
from shakeid.output.tables import console
from shakeid.rig import load_rig, shipped_rigs
from tests.daq.link.cable import Cable
from tests.shakeid.live.lab import CHANNELS, RATE, assert_as_offline, offline, wait_for


def recorded(path):
    return np.column_stack([TdmsFile.read(path)["readings"][name][:] for name in CHANNELS])


def kinds(result):
    return [event["type"] for event in result["events"]]


def gaps(result):
    return [event for event in result["events"] if event["type"] == "gap"]


def assert_contiguous(blocks):
    assert [block.first for block in blocks] == [0, *np.cumsum([len(block.time) for block in blocks[:-1]])]


def test_a_killed_filter_catches_up_to_the_very_same_estimates(lab, record, rows):
    audience = lab.audience()
    run = lab.run("--replay", record, "--record", "raw.tdms", "--estimates", "out.npz")
    audience.until_more(2500)  # past a checkpoint
    run.listeners(lab.publish)[0].kill()
    audience.until(lambda: audience.events("restart"))
    audience.until_more(500)
    late = lab.audience()
    late.until(lambda: late.events("restart"))
    run.interrupt()
    status, result = audience.until_end(), run.finish()

    taken = recorded(lab.folder / "raw.tdms")
    np.testing.assert_array_equal(taken, rows[: status.acquired])
    assert (result["samples"], result["lost"], status.filters["ekf"].restarts) == (len(taken), 0, 1)
    assert_as_offline(result, taken)
    assert kinds(result).count("restart") == len(audience.events("restart")) == 1
    _, undisturbed = offline(taken)
    np.testing.assert_array_equal(np.load(lab.folder / "out.npz")["k1"], undisturbed["k1"])
    published = [(block.first + i, x) for block in audience.blocks() for i, x in enumerate(block.states["x3"])]
    numbers, values = map(np.array, zip(*published, strict=True))
    assert (np.diff(numbers) > 0).all() and numbers[-1] == len(taken) - 1 and len(numbers) > 0.9 * len(taken)
    np.testing.assert_array_equal(values, undisturbed["x3"][numbers])


def test_the_recording_outlives_a_filter_that_keeps_dying(lab, record, rows):
    audience = lab.audience()
    run = lab.run("--replay", record, "--record", "raw.tdms")
    audience.until_more(1)
    acquisition = run.acquisition

    def kill_filters():
        for child in set(run.children) - {acquisition}:
            with suppress(psutil.NoSuchProcess):
                child.kill()
        time.sleep(0.02)

    wait_for(lambda: "the recording goes on" in run.errors, kill_filters)
    size = (lab.folder / "raw.tdms").stat().st_size
    wait_for(lambda: (lab.folder / "raw.tdms").stat().st_size > size)
    run.interrupt()
    result, taken = run.finish(1), recorded(lab.folder / "raw.tdms")
    np.testing.assert_array_equal(taken, rows[: result["samples"] + result["lost"]])
    assert [gap["samples"] for gap in gaps(result)] == [result["lost"]]
    assert "failure" in kinds(result)
    assert_as_offline(result, taken[: result["samples"]])


def test_a_killed_replay_ends_the_run_with_its_result(lab, record, rows):
    audience = lab.audience()
    run = lab.run("--replay", record, "--record", "raw.tdms")
    audience.until_more(600)
    run.acquisition.kill()
    status, result = audience.until_end(), run.finish(1)
    assert result["samples"] + result["lost"] == status.acquired >= 600
    assert "acquisition process died" in run.errors and "failure" in kinds(result)
    assert_as_offline(result, rows[: result["samples"]])
    taken = recorded(lab.folder / "raw.tdms")
    np.testing.assert_array_equal(taken, rows[: max(1, len(taken))])


@pytest.fixture
def board(lab, rows):
    """A rig on a serial board that prints a line a sample, whether or not anyone reads."""
    import pty
    import tty

    master, slave = pty.openpty()
    tty.setraw(slave)
    os.set_blocking(master, False)
    rig = yaml.safe_load(shipped_rigs()["frame"].read_text(encoding="utf-8"))
    rig["source"] = {"type": "serial", "port": os.ttyname(slave), "counter": 1}
    for column, channel in enumerate(rig["channels"].values(), 2):
        channel["from"] = column
    (lab.folder / "board.yaml").write_text(yaml.safe_dump(rig, sort_keys=False), encoding="utf-8")
    over = threading.Event()

    def print_lines():
        start = time.monotonic()
        for first in range(0, len(rows) - 10, 10):
            if over.wait(max(0, start + first / RATE - time.monotonic())):
                return
            lines = [",".join([str(n), *(f"{x:.6f}" for x in rows[n])]) + "\n" for n in range(first, first + 10)]
            with suppress(BlockingIOError):
                os.write(master, "".join(lines).encode())

    thread = threading.Thread(target=print_lines)
    thread.start()
    yield lab.folder / "board.yaml"
    over.set()
    thread.join()
    os.close(master), os.close(slave)


def test_killed_hardware_acquisition_goes_on_in_a_new_recording(lab, board):
    audience = lab.audience()
    (lab.folder / "raw-2.tdms").write_text("an earlier test")
    run = lab.run("--record", "raw.tdms", rig=board)
    audience.until_more(500)
    run.acquisition.kill()
    audience.until(lambda: audience.events("restart") and audience.status.lost)
    audience.until_more(300)
    run.interrupt()
    status, result = audience.until_end(), run.finish()
    assert result["samples"] + result["lost"] == status.acquired
    assert sum(gap["samples"] for gap in gaps(result)) == result["lost"] > 0
    resumed = float(re.search(r"raw-3\.tdms, from ([\d.]+) s", audience.events("restart")[0].message)[1])
    assert round(resumed * RATE) + len(recorded(lab.folder / "raw-3.tdms")) == status.acquired
    assert len(recorded(lab.folder / "raw.tdms"))


def test_no_process_outlives_a_killed_supervisor_and_the_recording_is_whole(lab, record, rows):
    audience = lab.audience()
    run = lab.run("--replay", record, "--record", "raw.tdms", "--plotjuggler-at", lab.spare)
    audience.until_more(300)
    assert len(run.children) == 3
    run.process.kill()
    run.wait_for_children()
    status, taken = audience.until_end(), recorded(lab.folder / "raw.tdms")
    assert len(taken) >= status.acquired >= 300
    np.testing.assert_array_equal(taken, rows[: len(taken)])


def test_filters_side_by_side_survive_a_stall_and_a_kill_of_one_and_of_the_hub(lab, record, rows):
    offline(rows[:10], "ukf")  # compiles
    audience = lab.audience()
    run = lab.run("--replay", record, "--filter", "ukf", "--filter", "ekf", "--speed", 2)
    audience.until_more(500)
    slow = run.children[0]
    slow.suspend()
    audience.until(lambda: audience.status.filters["ukf"].state == "down")
    stuck = audience.processed("ukf")
    audience.until_more(1000, "ekf")
    assert audience.processed("ukf") == stuck
    for blocks in (audience.blocks("ekf"), audience.of(Samples), [x for x in audience.of(Extras) if x.filter == "ekf"]):
        assert_contiguous(blocks)
    slow.kill()
    run.listeners(lab.publish)[0].kill()
    audience.until(lambda: audience.processed("ukf") > stuck + 3000)
    run.interrupt()
    status, result = audience.until_end(), run.finish()
    assert (result["samples"], result["lost"], list(result["filters"])) == (status.acquired, 0, ["ukf", "ekf"])
    assert {kind: each.restarts for kind, each in status.filters.items()} == {"ukf": 1, "ekf": 0}
    for kind in ("ukf", "ekf"):
        assert_as_offline(result, rows[: status.acquired], kind)


def test_a_hung_filter_does_not_hang_the_exit(lab, record):
    audience = lab.audience()
    run = lab.run("--replay", record, "--record", "raw.tdms")
    audience.until_more(1)
    run.listeners(lab.publish)[0].suspend()
    run.interrupt()
    result = run.finish(1)
    assert result["samples"] + result["lost"] == len(recorded(lab.folder / "raw.tdms"))


def test_a_stalled_subscriber_costs_the_run_nothing(lab, record, rows):
    with zmq.Context() as context, context.socket(zmq.SUB) as stalled:
        stalled.linger, stalled.rcvhwm, stalled.rcvbuf, stalled.reconnect_ivl = 0, 1, 4096, 10
        stalled.subscribe(b"")
        stalled.connect(f"tcp://127.0.0.1:{lab.publish}")
        result = lab.run("--replay", record, "--speed", 0).finish()
        assert stalled.poll(0)  # it was indeed subscribed
    assert (result["samples"], result["lost"]) == (len(rows), 0)
    assert_as_offline(result, rows)


SMALL_BUFFER = """
import sys
from pathlib import Path
from daq.link.sockets import Endpoint
from shakeid.live import session
from shakeid.live.plan import Acquiring, Estimating, Plan

source, filters = Acquiring((Path(sys.argv[1]),), speed=4), Estimating(("ekf",), Endpoint.parse(sys.argv[2]))
session.follow(Plan(session.live_rig("frame"), *Endpoint.private(1), source, filters, buffer=50_000), None, None, True)
"""


def test_an_overload_past_the_buffer_is_reported_and_predicted_across(lab, record, rows):
    audience = lab.audience(topics=["event"])
    run = lab.python("-c", SMALL_BUFFER, record, lab.publish)
    audience.until_more(1000)
    (worker,) = run.listeners(lab.publish)
    while not audience.status.lost:
        worker.suspend()
        time.sleep(1)
        worker.resume()
        audience.until_more(3000)
    audience.until(lambda: audience.events("overload") and audience.status.filters["ekf"].state == "running")
    run.interrupt()
    status, result = audience.until_end(), run.finish()
    assert result["samples"] + result["lost"] == status.acquired
    assert sum(gap["samples"] for gap in gaps(result)) == result["lost"] > 0
    seen = rows[: status.acquired].copy()
    for gap in gaps(result):
        seen[round(gap["time"] * RATE) :][: gap["samples"]] = np.nan
    assert_as_offline(result, seen)


def test_hosts_with_keys_lose_nothing_to_a_cut_link_a_second_sender_or_a_wrong_key(lab, record, rows):
    write_keys(lab.folder / "ours"), write_keys(lab.folder / "theirs")
    cable, audience = Cable(lab.link), lab.audience(keys=lab.folder / "ours")

    def acquire(port, keys):
        return lab.start("acquire", "frame", "--replay", record, "--link", port, "--keys", keys, "--json")

    estimate, source = lab.estimate("--keys", "ours"), acquire(cable.port, "ours")
    audience.until_more(300)
    cable.swallowing = True
    second, stranger = acquire(lab.link, "ours"), acquire(lab.link, "theirs")
    spy = lab.start("watch", lab.publish, "--keys", "theirs")
    audience.until(lambda: audience.status.source == "silent")
    for command, reason in ((second, "another sender"), (stranger, "other keys"), (spy, "other keys")):
        command.finish(2)
        assert reason in command.errors
    cable.mend()
    audience.until_more(3000)
    source.interrupt()
    status, result, sent = audience.until_end(), estimate.finish(), source.finish()
    cable.close()
    assert (result["samples"], result["lost"], sent["delivered"]) == (sent["samples"], 0, True)
    assert_as_offline(result, rows[: sent["samples"]])
    assert_contiguous(audience.blocks())
    assert status.refused["second_sender"] and status.refused["handshake"]
    assert (kinds(result).count("link"), kinds(result).count("refused")) == (1, 2)


def test_the_documented_source_works_among_corrupt_and_oversized_messages(lab, rows):
    page = (Path(__file__).parents[4] / "docs/reference/protocol.md").read_text(encoding="utf-8")
    (example,) = [code for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "def send_blocks" in code]
    exec(example, scope := {})
    audience, estimate, address = lab.audience(), lab.estimate(), f"tcp://127.0.0.1:{lab.link}"
    junk = [b"", b"\xff" * 100, b'{"type": "hello", "rate": -1}', b"SID1" + bytes(MAX_MESSAGE)]

    def blocks():
        yield from np.split(rows[:1000], 100)
        with zmq.Context() as context, context.socket(zmq.DEALER) as other:
            other.connect(address)
            for message in junk:
                other.send(message)
            audience.until(lambda: audience.status and audience.status.refused.get("oversized"))
        yield rows[1000:20_000]

    sender = threading.Thread(target=scope["send_blocks"], args=(address, RATE, CHANNELS, blocks()), daemon=True)
    sender.start()
    result = estimate.finish()
    sender.join(30)
    status = audience.until_end()
    assert not sender.is_alive()
    assert (result["samples"], result["lost"], status.acquired) == (20_000, 0, 20_000)
    assert (status.refused["malformed"], status.refused["oversized"]) == (3, 1)
    assert_as_offline(result, rows[:20_000])


def test_a_stuck_disk_for_the_estimates_does_not_hold_up_the_filter(lab, record, rows):
    audience, kept = lab.audience(), []

    def keep(kind, output):
        if not kept:
            audience.until_end()  # the first write lasts as long as the run
        kept.append(output)

    source = Acquiring((record,), speed=20, duration=20)
    filters = Estimating(("ekf",), Endpoint.parse(str(lab.publish)), keep_outputs=True)
    plan = Plan(load_rig("frame"), *Endpoint.private(1), source, filters)
    result = Supervisor(plan, Terminal(console()), keep).run().result(["ekf"])
    assert (result.samples, result.lost, audience.status.ended) == (20_000, 0, True)
    np.testing.assert_array_equal(joined(kept).estimates.mean, offline(rows[:20_000])[1].mean)


def test_on_a_small_disk_the_report_gives_way_to_the_recording(lab, record, rows):
    (disk := lab.folder / "disk").mkdir()
    lab.environment = {"TMPDIR": str(disk), "PYTHONPATH": str(Path(__file__).parents[4])}
    # The recording takes 0.64 MB of it, and the report's scratch would take 6.
    start = "import shakeid.cli, tests.small_disk; tests.small_disk.install('disk', 4_000_000); shakeid.cli.main()"
    words = "--replay", record, "--speed", 10, "--duration", 20, "--record", "disk/raw.tdms", "--report", "disk/r.html"
    run = lab.python("-c", start, "run", "frame", "--no-view", "--publish", lab.publish, "--json", *words)
    result = run.finish(2)
    np.testing.assert_array_equal(recorded(disk / "raw.tdms"), rows[: 20 * RATE])
    told = [event["message"] for event in result["events"] if event["type"] == "output"]
    assert "room for only" in told[0] and "end here" in told[-1]
    assert "cut short" in run.errors and "shakeid identify" in (disk / "r.html").read_text(encoding="utf-8")


def test_a_file_that_appears_during_a_run_is_kept_and_hides_no_other_failure(lab, record):
    audience = lab.audience()
    run = lab.run("--replay", record, "--estimates", "e.csv")
    audience.until_more(300)
    (lab.folder / "e.csv").write_text("mine")
    run.acquisition.kill()
    run.finish(1)
    assert "acquisition process died" in run.errors.rpartition("error:")[2] and "e-2.csv" in run.errors
    assert (lab.folder / "e.csv").read_text() == "mine" and len((lab.folder / "e-2.csv").read_text().split()) > 300
