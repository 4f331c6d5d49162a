"""The simulated record: its sensors, its bits, its refusals, and the file that it makes."""

import itertools
import json
import tracemalloc
from collections import deque

import numpy as np
import pytest

import shakeid
from daq.errors import InputError
from shakeid.rig import load_rig, shipped_rigs
from shakeid.rig.simulator.record import ENDLESS, simulated_record
from tests.shakeid.rig.simulator.rigs import changed, command, oscillator, saved

NOISE = {"type": "noise", "rms": 0.05, "band": [1, 15]}


def readings(rig, duration=3, seed=0):
    return simulated_record(rig, duration=duration, seed=seed).whole().readings


def test_a_seed_gives_the_same_bits_for_any_block_size_and_duration():
    rig = load_rig("duffing")
    record, expected = simulated_record(rig, seed=3), readings(rig, 40, seed=3)[:2500]
    for size in (1, 77, 10_000):
        blocks = list(record.blocks(size))
        assert max(len(block.values) for block in blocks) <= size
        assert [block.first for block in blocks] == [0] + [block.end for block in blocks[:-1]]
        np.testing.assert_array_equal(np.concatenate([block.values for block in blocks]), expected)
    assert (readings(rig, 25, seed=4)[:, 1] != expected[:, 1]).all()


def test_an_endless_record_uses_flat_memory():
    record = simulated_record(load_rig("frame"))
    assert record.samples == ENDLESS
    blocks, held = record.blocks(512), []
    tracemalloc.start()
    for count in (100, 500):
        deque(itertools.islice(blocks, count), maxlen=0)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] < held[0] + 500_000  # the readings alone would be 8 MB


def test_noise_and_offsets_come_from_the_source_or_else_from_shares_of_the_signal():
    sensors = {"a1": {"noise": 0.25, "offset": -1}}
    clean = readings(changed("frame", motion=NOISE), 15)
    error = readings(changed("frame", motion=NOISE, noise_share=0.1, offset_share=0.5, sensors=sensors), 15) - clean
    assert error.std(axis=0) == pytest.approx([0.005, 0.25, *0.1 * clean.std(axis=0)[2:]], rel=0.15)
    assert error[:, 1].mean() == pytest.approx(-1, abs=0.01)
    shares = np.abs(error.mean(axis=0) / clean.std(axis=0))[[0, 2, 3]]
    assert 0.05 < shares.max() < 0.6


def test_raw_readings_undo_the_channels_own_scale_unit_offset_and_noise():
    source = {"motion": {"type": "harmonic", "amplitude": 4, "frequency": 0.5}, "sensors": {}}
    channel = {"measures": "displacement", "unit": "mm", "scale": -20, "offset": 7, "noise": 2}
    _, raw, truth = simulated_record(oscillator({"channels.x": channel}, **source), duration=40).whole()
    error = -20 * raw[:, 1] - 1000 * truth[:, 0]
    assert (error.mean(), error.std()) == pytest.approx((7, 2), rel=0.04)
    assert np.abs(readings(oscillator({"channels.x": channel | {"range": 10}}, **source))[:, 1]).max() == 10


@pytest.mark.parametrize(
    ("fault", "stop", "effect"),
    [
        ({"type": "spike", "size": 3}, 501, lambda a: a + 3),
        ({"type": "offset", "size": -2}, 3000, lambda a: a - 2),
        ({"type": "dropout", "duration": 0.1}, 600, lambda a: a * np.nan),
        ({"type": "dead", "duration": 1}, 1500, lambda a: 0 * a + 0.01),
        ({"type": "reversed"}, 3000, lambda a: 0.02 - a),
        ({"type": "clipping", "size": 0.02}, 3000, lambda a: a.clip(-0.02, 0.02)),
    ],
    ids=lambda value: value["type"] if isinstance(value, dict) else "",
)
def test_a_fault_touches_its_own_channel_and_time_only(fault, stop, effect):
    source = {"motion": NOISE, "sensors": {"a2": {"offset": 0.01}}}
    expected = readings(changed("frame", **source))
    expected[500:stop, 2] = effect(expected[500:stop, 2])
    found = readings(changed("frame", **source, faults=[fault | {"channel": "a2", "time": 0.5}]))
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_a_gap_skips_sample_numbers_even_at_the_end():
    gaps = [{"type": "gap", "time": 0.4, "duration": 1.2}, {"type": "gap", "time": 2.9, "duration": 5}]
    blocks = list(simulated_record(changed("frame", motion=NOISE, faults=gaps), duration=3).blocks(300))
    numbers = [number for block in blocks for number in range(block.first, block.end)]
    assert (numbers, blocks[-1].end) == ([*range(400), *range(1600, 2900)], 3000)
    found = np.concatenate([block.values for block in blocks])
    np.testing.assert_array_equal(found, readings(changed("frame", motion=NOISE))[numbers])


def test_a_motions_own_seed_fixes_it_and_nothing_else():
    rig = changed("frame", motions={"table": NOISE | {"seed": 5}}, sensors={"a1": {"noise": 0.1}})
    same = readings(rig, seed=1) == readings(rig, seed=2)
    assert same.all(axis=0).tolist() == [True, False, True, True]


def test_a_rig_with_no_source_rate_or_truth_is_simulated_and_identified(tmp_path, monkeypatch, capsys):
    data = changed("frame", {"source": None, "rate": None, "parameters.k1.truth": None}).source.data
    monkeypatch.chdir(tmp_path)
    status, out, err = command(monkeypatch, capsys, "simulate", saved(tmp_path, data), "--json")
    written = json.loads(out)
    assert (status, written["files"], written["truth"]["k1"]) == (0, ["rig-simulated.csv"], 3500)
    assert "k1 is 3500, the middle of its prior" in err
    found = shakeid.identify("rig.yaml", "rig-simulated.csv").filters["ekf"].parameters
    for name, value in written["truth"].items():
        assert found[name].mean == pytest.approx(value, rel=0.002 if name[0] == "k" else 0.05)


@pytest.mark.parametrize("origins", [("Dev1/ai0", "roof, east"), (3, 1), ("left:a", "right:a"), ("+X", "=Y")], ids=str)
def test_the_file_reads_back_bit_for_bit_under_any_from(origins, tmp_path, monkeypatch, capsys):
    faults = [{"type": "gap", "time": 3, "duration": 1}, {"type": "dropout", "channel": "x", "time": 6, "duration": 1}]
    settings = {"channels.force.from": origins[0], "channels.x.from": origins[1], "source.faults": faults}
    path, out = saved(tmp_path, changed("duffing", settings).source.data), tmp_path / "a.csv"
    assert command(monkeypatch, capsys, "simulate", path, "--out", out, "--seed", 2, "--truth")[0] == 0
    record, expected = load_rig(path).open_record([out]), simulated_record(load_rig(path), seed=2).whole()
    found = np.full((record.samples, 2), np.nan)
    for block in record.blocks(1000):
        found[block.first : block.end] = block.values
    assert record.rate == pytest.approx(100)
    np.testing.assert_array_equal(found, expected.readings)
    assert out.read_text().splitlines()[0].endswith("true_x1,true_v1,true_k,true_c,true_alpha")


def test_simulate_never_overwrites_and_leaves_no_half_file(tmp_path, monkeypatch, capsys):
    (out := tmp_path / "a.csv").write_text("measured")
    status, _, err = command(monkeypatch, capsys, "simulate", "duffing", "--out", out)
    assert (status, out.read_text(), "never overwrites" in err) == (2, "measured", True)
    unstable = changed("duffing", {"source.damage": [{"time": 11, "parameter": "alpha", "value": -300}]})
    status, _, err = command(
        monkeypatch, capsys, "simulate", saved(tmp_path, unstable.source.data), "--out", tmp_path / "b.csv"
    )
    assert (status, (tmp_path / "b.csv").exists(), "no longer a finite number at 11." in err) == (2, False, True)


def test_simulate_writes_load_tests_to_a_folder(tmp_path, monkeypatch, capsys):
    status, out, _ = command(monkeypatch, capsys, "simulate", "truss", "--out", tmp_path / "new", "--json")
    assert status == 0
    assert sorted(json.loads(out)["files"]) == sorted(map(str, (tmp_path / "new").iterdir()))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"source.motion.frequency": 60}, "source > motion: it reaches 60 Hz"),
        ({"source.motion.phase": [1, 2]}, "one for each frequency"),
        ({"source.motion": {"type": "noise", "band": [3, 1]}}, "low below high"),
        ({"source.motion": {"type": "recorded", "file": "absent.csv"}}, "source > motion > file"),
        ({"source.motions.x": {"type": "noise"}}, "'x' is not an input"),
        ({"source.damage": [{"time": 1, "storey": 2, "factor": 0.5}]}, "no storey 2"),
        ({"source.damage": [{"time": 1, "parameter": "alfa", "factor": 0.5}]}, "alpha"),
        ({"source.damage": [{"time": 1, "storey": 1}]}, "'factor'"),
        ({"source.faults": [{"type": "dead", "channel": "y"}]}, "unknown channel 'y'"),
        ({"source.faults": [{"type": "gap"}]}, "'duration'"),
        ({"source.sensors.y.noise": 1}, "unknown channel 'y'"),
        ({"source.initial.q": 1}, "'q' is not a state"),
        ({"parameters.k.truth": 1e15}, "far too fast"),
        ({"channels.x.delay": 1e8}, "the delay is in seconds"),
    ],
)
def test_a_mistake_names_its_place(settings, words):
    with pytest.raises(InputError, match=words) as refusal:
        simulated_record(changed("duffing", settings))
    assert "duffing.yaml, line" in str(refusal.value)


@pytest.mark.parametrize("name", shipped_rigs())
def test_a_shipped_simulation_states_every_truth_within_its_prior(name):
    spec = load_rig(name).spec
    simulated = spec.source is not None and spec.source.type == "simulation"
    for unknown in spec.parameters.values() if simulated else ():
        assert abs(unknown.truth - unknown.moments[0]) <= 2 * unknown.moments[1]


def test_the_demo_shares_the_frames_filter_and_loses_stiffness():
    assert load_rig("demo").build_filter().numeric.code is load_rig("frame").build_filter().numeric.code
    demo = simulated_record(load_rig("demo"))
    k2 = demo.whole().truth[:, demo.names.index("k2")]
    assert (len(k2), k2[-1] / k2[0]) == (60_000, pytest.approx(0.85))


def test_a_programme_plays_its_motions_in_turn():
    parts = [{"type": "harmonic", "amplitude": size, "frequency": 1, "duration": 2} for size in (1, 3)]
    record = simulated_record(oscillator(motion={"type": "programme", "motions": parts}))
    time = np.arange(record.samples) / record.rate
    assert time[-1] == pytest.approx(4, abs=2 / record.rate)
    force = record.whole().readings[:, 0]
    assert force == pytest.approx(np.where(time < 2, 1, 3) * np.sin(2 * np.pi * time), abs=1e-6)
    with pytest.raises(InputError, match="but the last a 'duration'"):
        oscillator(motion={"type": "programme", "motions": [{"type": "noise"}, *parts]})
