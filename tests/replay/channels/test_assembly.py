import tracemalloc

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter

from daq.errors import InputError
from replay import spool
from replay.formats.text import rows
from replay.summary import summarise
from tests.replay.reading import opened, replayed, signals, timed, written

TABLE = "time,Floor 1 (g),floor1,a,a,note\n0,1,2,3,4,x\n0.1,5,6,7,8,y\n"


@pytest.mark.parametrize(("origin", "first"), [("Floor 1", 1), ("Floor 1 (g)", 1), ("floor1", 2), (5, 4), ("4", 3)])
def test_the_strictest_match_wins(origin, first, tmp_path):
    assert replayed(opened(written(tmp_path, TABLE), origin))[0][0, 0] == first


@pytest.mark.parametrize(
    ("origin", "words"),
    [
        ("roof", r"no column 'roof' for the rig's channel 'ch0'.*time, Floor 1, floor1.*`from`"),
        ("a", "`from: 4` or `from: 5`"),
        ("FLOOR_1", "fits 2 columns"),
        (9, "no column '9'"),
        ("note", "holds text"),
        ("other:a", "no file named 'other'"),
    ],
)
def test_a_column_that_is_missing_or_in_doubt_is_refused(origin, words, tmp_path):
    with pytest.raises(InputError, match=words):
        opened(written(tmp_path, TABLE), origin)


def test_a_unit_that_disagrees_is_reported(tmp_path):
    path = written(tmp_path, TABLE)
    assert opened(path, "Floor 1", unit="G").notes == []
    assert "is in g, but the rig reads channel 'ch0' in m/s²" in opened(path, "Floor 1", unit="m/s²").notes[0]


def sensor(folder, name, numbers, start=0.0, rate=100):
    return timed(folder, [round(start + n / rate, 9) for n in numbers], name=f"{name}.csv", values=numbers)


def test_files_on_one_clock_are_aligned_on_it(tmp_path):
    paths = [sensor(tmp_path, "a", [n for n in range(100) if n not in (40, 50)], 7)]
    paths.append(sensor(tmp_path, "b", [n for n in range(10, 120) if n not in (50, 60)], 7))
    record = opened(paths, "a:row", "b")
    values, held = replayed(record, 7)
    expected = np.repeat(np.arange(10.0, 100)[:, None], 2, axis=1)
    expected[[30, 40], 0] = expected[[40, 50], 1] = np.nan
    np.testing.assert_array_equal(values, expected)
    assert set(range(90)) - set(held) == {40}
    assert any("shared clock" in note for note in record.notes)


def test_files_on_unrelated_clocks_are_aligned_by_row(tmp_path):
    record = opened([sensor(tmp_path, "a", range(100)), sensor(tmp_path, "b", range(90), 500)], "a:row", "b:2")
    assert replayed(record)[0].tolist() == [[n, n] for n in range(90)]
    assert "by row" in record.notes[0]
    assert "up to 10" in record.notes[1]


def test_files_at_different_rates_and_shared_names_are_refused(tmp_path):
    paths = [sensor(tmp_path, "a", range(100)), sensor(tmp_path, "b", range(100), rate=200)]
    with pytest.raises(InputError, match=r"100 Hz.*200 Hz"):
        opened(paths, "a:row", "b:row")
    with pytest.raises(InputError, match='`from: "a:2"` or `from: "b:2"`'):
        opened(paths, "row")


def test_plain_tables_keep_every_column_and_row(tmp_path):
    found = signals(written(tmp_path, "position,d1\n3,0.5\n1,\n2,0.25\n"))
    assert found["position"].values.tolist() == [3, 1, 2]
    np.testing.assert_array_equal(found["d1"].values, [0.5, np.nan, 0.25])
    assert signals(written(tmp_path, "factor,d1\n1,2e-3\n"))["d1"].values.tolist() == [2e-3]


@pytest.mark.parametrize("kind", ["csv", "tdms"])
def test_replay_memory_does_not_grow_with_the_record(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_IN_MEMORY", 1 << 16)
    monkeypatch.setattr(rows, "_PIECE", 1 << 14)

    def peak(pieces):
        path = tmp_path / f"{pieces}.{kind}"
        if kind == "csv":
            path.write_text("a\n" + "0.5\n" * (50_000 * pieces))
        else:
            with TdmsWriter(path) as writer:
                for _ in range(pieces):
                    writer.write_segment([ChannelObject("g", "a", np.ones(50_000))])
        tracemalloc.start()
        count = sum(len(block.values) for block in opened(path, "a", rate=100).blocks(4096))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert count == 50_000 * pieces
        return most

    assert peak(6) - peak(3) < 0.25 * 8 * 50_000 * 3


SAMPLES = {  # the name, unit, samples, rate and peak of one channel, as the files' sources give them
    "elcentro_2col_2688.dat": ("column 2", None, 2688, 50, 0.34873739),
    "elcentro_8_per_row.dat": ("column 1", "g", 1560, 50, -0.31882),
    "RSN8883_14383980_13849090.AT2": ("acceleration", "g", 16396, 200, 0.095678815),
    "NIS090.AT2": ("acceleration", "g", 4096, 100, -0.502749),
    "multi_time_column.lvm": ("Acceleration", "g", 3, 51200, 0.532608),
    "with_empty_fields.lvm": ("Dev0/Ai2", None, 7, 1000, 7.254639),
    "raw1.tdms": ("First  Channel", "Volts", 2000, 50000, 0.41474654),
    "big_endian.tdms": ("Amplitude sweep", None, 3500, 1000, 5.99995736),
    "binary8byte.uff": ("sine 5 Hz", "g", 250, 100, 1),
    "dataset58_time.unv": ("Time Response", "N", 4096, 2048, 114.833),
    "dataset58_FRF.unv": ("Frequency Response Function", "(m/s)/N", 1600, None, abs(0.918566 - 10.2078j)),
    "mr_damper_v5.mat": ("forc", None, 1501, 100, 1013.5487),
    "xt_v73.mat": ("xt[2]", None, 53761, 1000, -0.0049259029),
    "ce36456p_CE36456.V2": ("acceleration_3", "cm/s^2", 3250, 50, -256.231),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_public_samples(name, shared):
    channel = next(c for c in summarise(shared / "data/formats" / name).channels if c.name == SAMPLES[name][0])
    assert (channel.unit, channel.samples, channel.rate) == SAMPLES[name][1:4]
    assert channel.peak == pytest.approx(SAMPLES[name][4], rel=1e-6)


def test_measured_records(shared):
    data = shared / "data"
    path = data / "berkeley_frame/flexible3_northridge.csv"
    record = opened(path, "floor3", "ground", rate=120)
    assert (record.rate, record.notes) == (120, [])
    np.testing.assert_array_equal(replayed(record)[0], np.loadtxt(path, delimiter=",", skiprows=1)[:, [4, 1]])
    record = opened(sorted((data / "berkeley_frame/miswired").glob("*.csv")), "ground:Acc_X", "floor1:Acc_X", rate=120)
    assert record.samples == 2709
    assert any("by row" in note for note in record.notes)
    assert opened(data / "emps/DATA_EMPS.mat", "vir", "qm").rate == 1000
    assert opened(data / "silverbox/SNLS80mV.mat", "V1", "V2", rate=610.3516).samples == 131072
    assert opened(data / "formats/long_single_header_multi_ch.lvm", "m_1", rate=1024).notes == []
    frequency, floor1, *_ = signals(data / "southampton_frf/Experimental.csv").values()
    assert (frequency.values[-1], frequency.is_clock) == (128, False)
    assert floor1.values[0] == -0.0549712181091309 + 0.0508308112621307j
