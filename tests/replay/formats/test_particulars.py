"""What each format has of its own."""

import gzip
import zipfile
from datetime import datetime, timedelta

import h5py
import numpy as np
import openpyxl
import pytest
import pyuff
from nptdms import ChannelObject, RootObject, TdmsWriter

from daq.errors import InputError
from replay import table
from replay.channels.assembly import open_record, read_signals
from replay.record import Wanted
from tests.replay.formats import writers
from tests.replay.formats.writers import TIME, A, B, lvm_text
from tests.replay.reading import opened, replayed, signals, written


def recording(path, values, version=1):
    rate = 51200 / 31
    with TdmsWriter(path) as writer:
        properties = {"rate": rate, "wf_increment": 1 / rate}
        channels = [ChannelObject("readings", n, np.array(values) * k, properties) for n, k in (("a", 1), ("b", 2))]
        writer.write_segment([RootObject({"shakeid_format": version}), *channels, ChannelObject("gaps", "first", [2])])
    return path


def test_a_recording_keeps_its_names_rate_and_gaps(tmp_path):
    path = recording(tmp_path / "run.tdms", [1, 2, np.nan, np.nan, 5, np.nan])
    record = open_record([path], [Wanted("b", "Dev1/ai0", None), Wanted("a", 2, None)], 1651.6)
    assert (record.rate, record.samples, record.notes) == (51200 / 31, 6, [])
    blocks = [(block.first, block.values.tolist()) for block in record.blocks(10)]
    assert blocks == [(0, [[2, 1], [4, 2]]), (4, [[10, 5]]), (6, [])]
    assert list(signals(path)) == ["a", "b"]


def test_a_newer_recording_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        read_signals(recording(tmp_path / "run.tdms", [1.0], version=2))


def test_tdms_after_a_power_cut(tmp_path):
    writers.tdms(path := tmp_path / "run.tdms")
    whole = path.read_bytes()
    (tmp_path / "run.tdms_index").write_bytes(b"TDSh stale")
    for data, count in ((whole + bytes(4096), 43), (whole[:-20], 40)):
        path.write_bytes(data)
        record = opened(path, "a", "b")
        np.testing.assert_array_equal(replayed(record)[0], np.column_stack([A, B])[:count])
        assert "cut off" in record.notes[0]


def test_tdms_scales_groups_timestamps_and_vast_chunks(tmp_path):
    scale = {"NI_Scaling_Status": "unscaled", "NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Linear"}
    scale |= {"NI_Scale[0]_Linear_Slope": 0.5, "NI_Scale[0]_Linear_Y_Intercept": 1.0, "wf_increment": 0.001}
    raw = (np.arange(300_000) % 1000).astype(np.int16)
    stamps = np.datetime64("2024-03-05T12:00:00", "us") + np.arange(43) * np.timedelta64(5, "ms")
    with TdmsWriter(path := tmp_path / "run.tdms") as writer:
        writer.write_segment(
            [ChannelObject("x", "a", raw, scale), ChannelObject("y", "a", A), ChannelObject("y", "when", stamps)]
        )
    np.testing.assert_array_equal(replayed(opened(path, "x/a"), 70_000)[0][:, 0], raw * 0.5 + 1)
    assert opened(path, "y/a").rate == 200
    with pytest.raises(InputError, match="fits 2 columns"):
        opened(path, "a")


def test_lvm_pause_between_segments_is_a_gap(tmp_path):
    for x_columns, x in (("No", [None] * 2), ("One", [0, 0.005])):
        rows = [(x[0], 1, 2), (x[1], 3, 4)]
        text = lvm_text([("12:00:00.000", (2, 2), rows), ("12:00:00.050", (2, 2), rows)], x_columns)
        assert replayed(opened(written(tmp_path, text), "a"))[1].tolist() == [0, 1, 10, 11]


def test_lvm_channels_at_two_rates(tmp_path):
    rows = [(None, 1, 10), (None, 2, 20), (None, 3, None), (None, 4, None)]
    text = lvm_text([("12:00:00.00", (4, 2), rows), ("12:00:00.02", (4, 2), rows)], steps=(0.005, 0.01))
    found = signals(written(tmp_path, text))
    assert (found["a"].rate, found["a"].values.tolist()) == (200, [1, 2, 3, 4] * 2)
    assert (found["b"].rate, found["b"].values.tolist()) == (100, [10, 20] * 2)
    assert replayed(opened(tmp_path / "record.csv", "b"))[1].tolist() == [0, 1, 2, 3]


def test_lvm_comments_special_blocks_and_decimal_commas(tmp_path):
    text = lvm_text([("12:00:00", (3, 3), [(0, 1, 2), (0.005, 3, 4), (0.01, 5, 6)])], "One").replace(".", ",")
    text = text.replace("4,000000", "4,000000\tcracked, at 1.5 g")
    text = text.replace("Channels", "***Start_Special***\r\nPacket_Notes\r\n7\t8\r\n***End_Special***\r\nChannels")
    found = signals(written(tmp_path, text))
    assert (found["b"].values.tolist(), found["b"].unit, found["b"].rate) == ([2, 4, 6], "g", 200)


@pytest.mark.parametrize("binary", [0, 1])
def test_uff_frequency_response(binary, tmp_path):
    keys = {"func_type": 4, "abscissa_spec_data_type": 18, "ordinate_axis_units_lab": "m/s2"}
    functions = [
        writers.uff_function("FRF", 1 + 100 * TIME, A + 1j * B, binary, rsp_node=n, orddenom_axis_units_lab="N", **keys)
        for n in (1, 2)
    ]
    pyuff.UFF(str(path := tmp_path / "frf.unv")).write_sets(functions, "add")
    signal = signals(path)["2+X"]
    np.testing.assert_allclose(signal.values, A + 1j * B, rtol=1e-6)
    np.testing.assert_allclose(signal.frequencies, 1 + 100 * TIME)
    assert (signal.unit, signal.rate) == ("(m/s2)/N", None)
    with pytest.raises(InputError, match="spectrum"):
        opened(path, "2+X", rate=100)


def test_uff_padding_is_no_reading(tmp_path):
    writers.uff(path := tmp_path / "run.uff")
    last = f"{A[-1]:20.11e}\n"
    text = path.read_text()
    assert last in text
    padded = text.replace(last, f"{last[:-1]}{0:20.11e}\n").replace(f"{B[-1]:20.11e}\n", f"{B[-1]:20.11e}{'':20}\n")
    found = signals(written(tmp_path, padded, encoding="utf-16"))
    np.testing.assert_allclose([found["a"].values, found["b"].values], [A, B])


@pytest.mark.parametrize("counts", ["   43    0.0050    NPTS, DT", "NPTS=   43, DT= .00500 SEC,  0 POLES @ 40.0 HZ"])
def test_peer_header_styles_and_touching_values(counts, tmp_path):
    writers.peer(tmp_path / "motion.AT2", counts, " {:.4E}")
    path = written(tmp_path, (tmp_path / "motion.AT2").read_text().replace(" -", "-"))
    (signal,) = read_signals(path)
    assert (signal.values.tolist(), signal.rate, signal.unit) == (A.tolist(), 200, "g")


@pytest.mark.parametrize("kind", [0, 14, 200])
def test_a_mat_element_of_a_wrong_type_does_not_crash_the_process(kind, tmp_path):
    writers.mat_struct(path := tmp_path / "run.mat")
    data = bytearray(path.read_bytes())
    data[data.index(A.tobytes()) - 8] = kind
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        read_signals(path)


def test_hdf5_groups_with_clocks_of_their_own(tmp_path):
    with h5py.File(path := tmp_path / "run.h5", "w") as file:
        for group, rate in (("fast", 400), ("slow", 100)):
            file[f"{group}/acc"], file[f"{group}/time"] = A, np.arange(43) / rate
            file[f"{group}/acc"].attrs["units"] = "g"
    found = signals(path)
    assert [(found[name].rate, found[name].unit) for name in ("fast/acc", "slow/acc")] == [(400, "g"), (100, "g")]


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_time_runs_along_the_longer_side_of_a_matrix(turn, tmp_path):
    np.save(path := tmp_path / "run.npy", turn([TIME, A, B]))
    record = opened(path, 3)
    assert (record.rate, replayed(record)[0][:, 0].tolist()) == (200, B.tolist())


def test_xlsx_sheets_and_date_cells(tmp_path):
    book = openpyxl.Workbook()
    for title, values in (("one", A), ("two", B)):
        sheet = book.create_sheet(title)
        sheet.append(["when", "a"])
        for time, value in zip(TIME, values, strict=True):
            sheet.append([datetime(2024, 3, 5, 12) + timedelta(seconds=time), value])
    book.save(path := tmp_path / "run.xlsx")
    record = opened(path, "two/a", "one/a")
    assert (record.rate, replayed(record)[0].T.tolist()) == (200, [B.tolist(), A.tolist()])


def test_files_that_are_not_read_say_what_they_are(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}, []], dtype=object))
    (tmp_path / "run.gz").write_bytes(gzip.compress(b"1,2\n"))
    (tmp_path / "run.bin").write_bytes(A.tobytes())
    with zipfile.ZipFile(tmp_path / "run.zip", "w") as archive:
        archive.writestr("run.csv", "1,2\n")
    causes = {"objects.npy": "pickled", "run.gz": "Unpack", "run.zip": "Unpack", "run.bin": "binary format"}
    for name, words in (causes | {"absent.csv": "no such file", "": "folder"}).items():
        with pytest.raises(InputError, match=words):
            read_signals(tmp_path / name)


@pytest.mark.parametrize("write", [writers.mat, writers.npy, writers.npz, writers.xlsx, writers.uff, writers.peer])
def test_formats_read_whole_have_a_size_limit(write, tmp_path, monkeypatch):
    write(tmp_path / "record")
    monkeypatch.setattr(table, "MAX_LOADED_BYTES", 500)
    with pytest.raises(InputError, match="read whole"):
        opened(tmp_path / "record", 1)


@pytest.mark.parametrize(("shape", "words"), [((10**5, 10**5), "channels"), ((10**11,), "samples")])
def test_vast_arrays_are_refused_unread(shape, words, tmp_path):
    with h5py.File(tmp_path / "vast.h5", "w") as file:
        file.create_dataset("a", shape, float, chunks=True)
    with pytest.raises(InputError, match=words):
        opened(tmp_path / "vast.h5", 1)
