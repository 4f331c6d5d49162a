"""What single formats can say about time and units."""

import sys
from datetime import datetime, timedelta

import numpy as np
import pytest
import pyuff
from nptdms import ChannelObject, TdmsWriter
from scipy.io import wavfile

from daq.errors import InputError
from replay.formats.seismic.strong_motion import plain_unit
from replay.summary import summarise
from tests.replay.formats import instruments, writers
from tests.replay.formats.writers import RATE, TIME, A, B, lvm_text
from tests.replay.reading import opened, replayed, signals, written

START = datetime(2024, 3, 5, 12)


def tdms(folder, *segments):
    """Each segment gives each of its channels' properties, and holds their next ten row numbers."""
    with TdmsWriter(path := folder / "run.tdms") as writer:
        for at, segment in enumerate(segments):
            values = np.arange(10.0) + 10 * at
            usual = {"wf_increment": 0.01}
            writer.write_segment([ChannelObject("run", name, values, usual | own) for name, own in segment.items()])
    return path


def at(seconds):
    return {"wf_start_time": START + timedelta(seconds=seconds)}


@pytest.mark.parametrize(
    ("segments", "skipped"),
    [
        ([at(0), at(0.1), at(0.25)], 5),
        ([at(0), at(0), at(0.25)], 5),
        ([at(0), at(0), at(0)], 0),
        ([at(0), at(0.112), at(0.2)], 0),  # a PC's scatter
        ([{"wf_start_offset": offset} for offset in (0.0, 0.1, 0.5)], 30),
    ],
)
def test_tdms_pauses(segments, skipped, tmp_path):
    record = opened(tdms(tmp_path, *({"a": own} for own in segments)), "a")
    assert replayed(record)[1].tolist() == [*range(20), *range(20 + skipped, 30 + skipped)]


@pytest.mark.parametrize("date", [{}, at(0)])
def test_tdms_channels_are_aligned_by_their_first_starts(date, tmp_path):
    first = {"a": date | {"wf_start_offset": -0.03}, "b": date}
    path = tdms(tmp_path, first, {"a": {}, "b": at(0.1) if date else {}})
    assert replayed(opened(path, "a", "b"))[0].tolist() == [[n + 3, n] for n in range(17)]


LINEAR = {"NI_Scale[0]_Scale_Type": "Linear", "NI_Scale[0]_Linear_Y_Intercept": 0.0}


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ({}, {"wf_increment": 0.002}, "changes its rate .* at row 11"),
        (at(5), at(0), "earlier time"),
        ({"unit_string": "g"}, {"unit_string": "V"}, "from g to V"),
        (LINEAR | {"NI_Scale[0]_Linear_Slope": 1.0}, {"NI_Scale[0]_Linear_Slope": 2.0}, "Slope"),
        ({"NI_Scale[0]_Scale_Type": "Reciprocal"}, {}, "Reciprocal"),
    ],
)
def test_a_tdms_channel_that_allows_no_one_reading_is_refused(first, second, words, tmp_path):
    path = tdms(tmp_path, {"a": first, "b": {}}, {"a": second, "b": {}})
    with pytest.raises(InputError, match=words):
        opened(path, "a", rate=100)
    assert opened(path, "b").samples == 20


def test_lvm_with_no_names_or_with_two_rates(tmp_path):
    text = lvm_text([("12:00:00.00", (2, 2), [(None, 1, 2), (None, 3, 4)])] * 2)
    nameless = "\n".join(line for line in text.split("\n") if not line.startswith("X_Value"))
    found = signals(written(tmp_path, nameless))["column 3"]
    assert (found.values.tolist(), found.rate, found.unit) == ([2, 4, 2, 4], 200, "g")
    before, _, after = text.rpartition("0.005")
    with pytest.raises(InputError, match="rate changes at data row 3"):
        signals(written(tmp_path, f"{before}0.001{after}"))


@pytest.mark.parametrize(
    ("per_metre", "label", "unit", "size"),
    [(1 / 0.0254, "NONE", "in/s^2", 1), (1000, "NONE", "mm/s^2", 1), (4, "NONE", "m/s^2", 0.25), (1000, "g", "g", 1)],
)
def test_uff_units(per_metre, label, unit, size, tmp_path):
    writers.uff(plain := tmp_path / "plain.uff")
    function = pyuff.UFF(str(plain)).read_sets(0) | {"ordinate_spec_data_type": 12, "ordinate_axis_units_lab": label}
    system = {"type": 164, "units_code": 9, "length": per_metre, "force": 1.0, "temp": 1.0, "temp_offset": 0.0}
    pyuff.UFF(str(path := tmp_path / "units.uff")).write_sets([system, function], "overwrite")
    (found,) = signals(path).values()
    assert found.unit == unit
    np.testing.assert_allclose(found.values, size * A)


def test_strong_motion_units():
    spelled = ["IN/SEC", "IN/SEC/SEC", "CM/SEC2", "cm/sec**2", "FT/S", "G"]
    assert [*map(plain_unit, spelled)] == ["in/s", "in/s^2", "cm/s^2", "cm/s^2", "ft/s", "g"]


def test_cosmos_counts_come_with_their_scale(tmp_path):
    instruments.cosmos(path := tmp_path / "run", "counts (50)", {22: 0.5, 34: 0.004, 42: 2.5})
    summary = summarise(path)
    assert (summary.channels[0].unit, summary.channels[0].rate) == ("counts", 250)
    assert "scale: 2e-07" in summary.notes[0]


def test_smc_with_a_time_before_each_value(tmp_path):
    instruments.smc(path := tmp_path / "run", 1.7e38, np.column_stack([TIME, A]).ravel())
    record = opened(path, "acceleration")
    assert (record.rate, replayed(record)[0][:, 0].tolist()) == (RATE, A.tolist())


@pytest.mark.parametrize(("dtype", "samples"), [("u1", [0, 128, 192]), ("i2", [-32768, 0, 16384])])
def test_wav_is_a_share_of_full_scale(dtype, samples, tmp_path):
    wavfile.write(path := tmp_path / "run", 8000, np.array(samples, dtype))
    assert signals(path)["channel 1"].values.tolist() == [-1, 0, 0.5]


def test_miniseed_gaps_and_sac_rates(tmp_path):
    instruments.traces(("HNE", A, 0, 100), ("HNE", B, 1, 100)).write(str(path := tmp_path / "run"), "MSEED")
    assert replayed(opened(path, "HNE"))[1].tolist() == [*range(43), *range(100, 143)]
    instruments.traces(("HNE", A, 0, 128)).write(str(path), "SAC")
    assert opened(path, "HNE").rate == 128


@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.parametrize(
    "write", [instruments.matlab_table, instruments.matlab_timetable, instruments.matlab_timeseries]
)
def test_matlab_objects_in_both_versions(write, version, tmp_path):
    write(path := tmp_path / "run.mat", version)
    assert [(each.first, each.rate) for each in summarise(path).channels] == [(A[0], RATE), (B[0], RATE)]


@pytest.mark.parametrize(
    ("write", "module", "extra"),
    [
        (instruments.parquet, "pyarrow.parquet", "parquet"),
        (instruments.matlab_table, "matio", "matlab"),
        (instruments.sac, "obspy", "seismic"),
    ],
)
def test_a_missing_library_is_named_with_its_extra(write, module, extra, tmp_path, monkeypatch):
    write(path := tmp_path / "run")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf'pip install "\.\[{extra}\]"'):
        summarise(path)
