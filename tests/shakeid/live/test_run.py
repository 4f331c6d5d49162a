"""The live commands when nothing goes wrong, and their refusals."""

import json
import re
import socket
import sys
import urllib.request

import numpy as np
import pytest
import zmq

from shakeid import cli
from shakeid.messages import Extras, Meta, Samples
from tests.shakeid.live.lab import CHANNELS, STIFFNESS, assert_as_offline, offline, wait_for


def test_a_replay_reaches_subscribers_and_plotjuggler_as_the_offline_estimates(lab, record, rows):
    audience, rows = lab.audience(), rows[:2000]
    with zmq.Context() as context, context.socket(zmq.SUB) as plotter:
        plotter.linger, plotter.reconnect_ivl, plotter.rcvhwm = 0, 10, 0
        plotter.subscribe(b"")
        plotter.connect(f"tcp://127.0.0.1:{lab.spare}")
        run = lab.run("--replay", record, "--duration", 2, "--plotjuggler-at", lab.spare)
        status, result = audience.until_end(), run.finish()
        points = [plotter.recv_multipart() for _ in iter(lambda: plotter.poll(200), 0)]

    assert (result["samples"], result["lost"], status.acquired, status.recording) == (2000, 0, 2000, None)
    assert_as_offline(result, rows)
    (meta,), (_, expected), blocks = audience.of(Meta), offline(rows), audience.blocks()
    assert audience.messages[0] is meta
    assert (list(meta.channels), meta.channels["a2"].floor, meta.channels["a2"].unit) == (CHANNELS, 2, "g")
    assert (meta.storeys[1]["spring"], meta.parameters["k2"].guess, meta.rate) == ("k2", 3500, 1000)
    np.testing.assert_array_equal([t for block in blocks for t in block.time], expected.time)
    np.testing.assert_array_equal([v for block in blocks for v in block.states["v2"]], expected["v2"])
    predicted = np.array([a for block in blocks for a in block.predicted["a3"]], dtype=float)
    np.testing.assert_array_equal(predicted, expected.predicted[:, 2])
    np.testing.assert_array_equal([a for block in audience.of(Samples) for a in block.channels["a1"]], rows[:, 1])
    drift = [d for block in audience.of(Extras) for d in block.values["drift2"]]
    np.testing.assert_array_equal(drift, expected.extras[:, 1])
    # Until the model has proved exact, the drift is the sensors' and the states are the model's.
    np.testing.assert_allclose(drift[1000:], (expected["x2"] - expected["x1"])[1000:], atol=1e-15)
    final = result["filters"]["ekf"]["parameters"]["k1"]
    assert (blocks[-1].parameters["k1"].mean, blocks[-1].parameters["k1"].sd) == (
        final["mean"],
        pytest.approx(final["sd"]),
    )

    plotted = {}
    for topic, text in points:
        body = json.loads(text, parse_constant=pytest.fail)
        plotted.setdefault(topic.decode(), []).append((body["timestamp"], body))
    assert set(plotted) == {"samples", *(f"ekf/{x}" for x in ("states", "predicted", "extras", "parameters", "modes"))}
    assert all(body["x1"] == expected["x1"][round(1000 * seconds)] for seconds, body in plotted["ekf/states"])
    assert plotted["ekf/states"][-1][0] == 1.999


def test_the_demo_serves_its_page_replaces_it_when_killed_and_finds_the_stiffness(lab):
    audience = lab.audience(topics=["event"])
    demo = lab.start("demo", "--publish", lab.publish, "--port", lab.spare, "--speed", 3, "--duration", 600)
    watch = lab.start("watch", lab.publish)
    wait_for(lambda: "Dashboard" in demo.errors)
    demo.listeners(lab.spare)[0].kill()
    wait_for(lambda: demo.errors.count("Dashboard") == 2)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://127.0.0.1:{lab.spare}/") as page:
        assert page.status == 200
    audience.until_more(1)
    audience.until(lambda: audience.processed() > 36_000)  # past the damage, which a busy machine may have reached
    demo.interrupt()
    status = audience.until_end()
    demo.finish(), watch.finish()
    assert f"{status.acquired} samples at 1000 Hz, 0 lost" in demo.output
    for output in (demo.output, watch.output):
        # The demo's masses, gains and joints are off by a few per cent each, and so is any one storey's stiffness.
        storeys = [float(re.findall(rf"k{i} +([\d.]+)", output)[-1]) for i in (1, 2, 3)]
        assert sum(storeys) / 3 == pytest.approx(STIFFNESS * 2.85 / 3, rel=0.02) and "rough" in output
    assert "ENDED" in watch.output


def test_a_source_that_starts_first_delivers_sample_zero_and_a_slow_filter_is_named(lab, record, rows):
    words = "--replay", record, "--speed", 1e5, "--duration", 20, "--record", "raw.tdms", "--link", lab.link, "--json"
    source = lab.start("acquire", "frame", *words)
    wait_for((lab.folder / "raw.tdms").exists)
    result, sent = lab.estimate().finish(), source.finish()
    assert (result["samples"], result["lost"], sent["samples"], sent["delivered"]) == (20_000, 0, 20_000, True)
    assert_as_offline(result, rows[:20_000])
    assert [event["filter"] for event in result["events"] if event["type"] == "slow"] == ["ekf"]


def test_ctrl_c_before_any_source_ends_cleanly(lab):
    estimate = lab.estimate()
    wait_for(lambda: estimate.children)
    estimate.interrupt()
    assert estimate.finish()["samples"] == 0


def test_a_record_that_lacks_a_channel_is_refused_and_leaves_nothing(lab, rows):
    np.savez(lab.folder / "short.npz", table=rows[:100, 0], a1=rows[:100, 1], a2=rows[:100, 2])
    run = lab.run("--replay", "short.npz", "--record", "raw.tdms")
    run.finish(2)
    assert "a3" in run.errors and not run.output and not (lab.folder / "raw.tdms").exists()


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("run frame --publish TAKEN", "the port is in use"),
        ("run frame --publish FREE --plotjuggler-at FREE", "two of the addresses"),
        ("estimate frame --link TAKEN --publish FREE", "the port is in use"),
        ("run frame --publish 0.0.0.0:FREE", "--insecure"),
        ("run frame --publish FREE --plotjuggler-at 0.0.0.0:FREE", "--insecure"),
        ("estimate frame --publish FREE --link 0.0.0.0:TAKEN", "shakeid keys"),
        ("run frame --publish FREE --keys nowhere", "estimate.key"),
        ("run frame --publish ipc://a", "not an address"),
        ("run frame --publish FREE --speed -1", "--speed"),
        ("run frame --publish FREE --duration nan", "--duration"),
        ("run frame --publish FREE --filter ekff", "ekf"),
        ("run frame --publish FREE --filter neumann", "load tests"),
        ("run frame --publish FREE record.csv", "--replay"),
        ("run frame --publish FREE --estimates out.txt", ".csv"),
        ("run beam --publish FREE", "identify"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(words, named, monkeypatch, capsys, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        with socket.create_server(("127.0.0.1", 0)) as free:
            words = words.replace("TAKEN", str(taken.getsockname()[1])).replace("FREE", str(free.getsockname()[1]))
        monkeypatch.setattr(sys, "argv", ["shakeid", *words.split()])
        monkeypatch.chdir(tmp_path)
        with pytest.raises(SystemExit) as ended:
            cli.main()
    assert ended.value.code == 2
    assert named in capsys.readouterr().err
