"""`modes`, the stretches that it shares with `identify` and `check`, and what `init` makes of measured modes."""

import json
import re

import numpy as np
import pytest
from scipy import linalg

from daq.errors import InputError
from tests.estimator.modal.structures import FREQUENCIES, SHAPES, accelerations, blows, filtered, noisy
from tests.pages import MARKUP, browser_page
from tests.shakeid.commands.test_inspect_and_init import drafted, run
from tests.shakeid.output.report.test_report import save_record, table

RATE = 200
DRIFT = np.eye(3) - np.eye(3, k=-1)


def saved(path, names, *columns):
    values = np.column_stack([np.arange(len(columns[0])) / RATE, *columns])
    np.savetxt(path, values, delimiter=",", header=f"time,{names}", comments="")
    return path


def shaken(frequencies=FREQUENCIES, shapes=SHAPES):
    """20 s of the table and three floors."""
    rng = np.random.default_rng(0)
    drive = filtered(rng.normal(size=(20 * RATE, 1)), [0.01, 0.2])
    return noisy(rng, np.hstack([drive, drive - accelerations(drive, RATE, frequencies) @ shapes]), 0.01)


@pytest.fixture
def record(tmp_path):
    return saved(tmp_path / "test.csv", "table,a1,a2,a3", shaken())


def result_of(*words):
    return json.loads(run(*words, "--json"))


def frequencies(result):
    return [mode["frequency"] for mode in result["modes"]]


def test_the_result(record):
    result = result_of("modes", record, "--input", "table")
    assert (result["inputs"], result["channels"], result["samples"]) == (["table"], ["a1", "a2", "a3"], 4000)
    assert frequencies(result) == pytest.approx(FREQUENCIES, rel=5e-4)
    for mode, truth in zip(result["modes"], SHAPES, strict=True):
        assert list(mode["shape"].values()) == pytest.approx(truth / truth[np.abs(truth).argmax()], abs=0.02)
        assert mode["shape_sd"].keys() == mode["shape"].keys()
    assert re.search(r"2 +7\.[78]\d+ .*\n *3 +11\.[12]", run("modes", record, "--input", "table"))


def test_channels_a_band_and_a_rate(record):
    result = result_of("modes", record, "--input", "table", "--channel", "a3", "--band", 5, 9)
    assert (frequencies(result), result["modes"][0]["shape"]) == (pytest.approx([7.8], rel=5e-4), {"a3": 1})
    np.savetxt(record, shaken(), delimiter=",", header="table,a1,a2,a3", comments="")
    with pytest.raises(InputError, match="--rate"):
        run("modes", record)
    result = result_of("modes", record, "--input", "table", "--rate", 2 * RATE)
    assert frequencies(result) == pytest.approx(2 * FREQUENCIES, rel=5e-4)


def test_a_rig_gives_the_roles(tmp_path):
    result = result_of("modes", save_record(tmp_path / "a.csv"), "--rig", "frame")
    squares = linalg.eigvalsh(3000 * DRIFT.T @ DRIFT, np.diag([1.8685, 1.8685, 1.7058]))
    assert result["inputs"] == ["table"]
    assert frequencies(result) == pytest.approx(np.sqrt(squares) / (2 * np.pi), rel=0.002)


def test_a_forgotten_input_and_faulty_channels_are_named(tmp_path):
    values = shaken()
    values[:, 1], values[:, 2] = 7, values[:, 2].clip(*np.percentile(values[:, 2], [2, 98]))
    notes = " ".join(result_of("modes", saved(tmp_path / "a.csv", "table,a1,a2,a3", values))["notes"])
    assert re.search("'table' is taken as a response.*'a1' never changes.*'a2' clips", notes)


def test_each_stretch_has_its_own_modes(tmp_path):
    path = saved(tmp_path / "a.csv", "table,a1,a2,a3", np.vstack([shaken(), shaken(0.8 * FREQUENCIES)]))
    for flag, factor in (("--end", 1), ("--start", 0.8)):
        result = result_of("modes", path, "--input", "table", flag, 20)
        assert (result["samples"], frequencies(result)) == (4000, pytest.approx(factor * FREQUENCIES, rel=5e-4))


def test_identify_and_check_read_only_their_stretch(tmp_path):
    path = save_record(tmp_path / "a.csv")
    rows = np.loadtxt(path, delimiter=",", skiprows=1)
    rows[:1000, 2:] = rows[7000:, 2:] = 9 * np.sign(rows[7000:, 2:])
    np.savetxt(path, rows, delimiter=",", header="time,table,a1,a2,a3", comments="")
    result = result_of("identify", "frame", path, "--start", 1, "--end", 7)
    assert result["samples"] == 6000
    assert result["filters"]["ekf"]["parameters"]["k2"]["mean"] == pytest.approx(3000, rel=0.005)
    assert result_of("check", "frame", path)["findings"]
    assert not result_of("check", "frame", path, "--start", 1, "--end", 7)["findings"]


@pytest.mark.parametrize("command", [["modes"], ["identify", "frame"], ["check", "frame"]], ids=lambda words: words[0])
@pytest.mark.parametrize("flags", ["--start 30", "--start 5 --end 2", "--end 0"])
def test_an_empty_stretch_is_refused(command, flags, tmp_path):
    with pytest.raises(InputError, match=f"{flags}: this stretch holds no samples.*lasts 8 s"):
        run(*command, save_record(tmp_path / "a.csv"), *flags.split())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--channel a9", "no channel 'a9' for --channel"),
        ("--input tabel", "no channel 'tabel' for --input.*table"),
        ("--rig frame --channel a9", "no channel 'a9' for --channel"),
        ("--input time", "'time' is the clock"),
        ("--input a1 --channel a1", "'a1' is given as both"),
        ("--band 9 5", "--band is 9 5"),
        ("--band 150 160", "nothing above 100 Hz"),
        ("--rate 0", "--rate is 0"),
        ("--start -1", "--start is -1"),
    ],
)
def test_mistakes_are_refused_by_name(flags, message, record):
    with pytest.raises(InputError, match=message):
        run("modes", record, *flags.split())


def test_a_stretch_in_a_gap_is_refused(record):
    lines = record.read_text().splitlines()
    record.write_text("\n".join(lines[:1000] + lines[2000:]))
    with pytest.raises(InputError, match="--start 6 --end 7: this stretch lies in a gap"):
        run("modes", record, "--start", 6, "--end", 7)


@pytest.mark.parametrize(("values", "reason"), [(np.arange(3), "3 samples"), (np.ones(500), "No response varies")])
def test_no_modes_come_with_a_reason_and_a_report(values, reason, tmp_path):
    result = result_of("modes", saved(tmp_path / "a.csv", "a", values), "--report", tmp_path / "a.html")
    assert result["modes"] == []
    assert reason in result["reason"]
    assert reason in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_the_report_draws_offline_and_names_stay_text(tmp_path):
    path = tmp_path / "a.html"
    run("modes", saved(tmp_path / "a.csv", f"table,a1,a2,{MARKUP}", shaken()), "--input", "table", "--report", path)
    assert [float(row["Frequency (Hz)"]) for row in table(path, "Modes")] == pytest.approx(FREQUENCIES, rel=5e-4)
    with browser_page() as page:
        page.goto(path.as_uri())
        page.wait_for_function("() => window.Bokeh?.documents[0]?.is_idle")
        headings = ["Modes", "Stabilisation diagram", "Mode shapes", "Spectra", "Frequency responses"]
        assert page.locator("h2").all_inner_texts() == headings
        assert page.locator(".bk-Figure").count() == 1 + (3 + 1) + 4 + 3 * 3
        assert page.locator("img").count() == 0


@pytest.mark.parametrize("flags", [("--input", "Force (Trigger)"), ("--channel", "Acceleration (Trigger)")])
def test_a_measured_hammer_blow(flags, shared):
    modes = result_of("modes", shared / "data/hammer_beam/acceleration.lvm", *flags, "--band", 200, 9000)["modes"]
    strong = [(mode["frequency"], 100 * mode["damping"]) for mode in modes if mode["share"] > 0.01]
    assert np.array(strong)[:4, 0] == pytest.approx([695.8, 1898.1, 3671.0, 5975.0], rel=5e-4)
    assert np.array(strong)[:4, 1] == pytest.approx([0.46, 0.31, 0.20, 0.43], abs=0.02)
    assert len(strong) == 5  # the last, with little damping, happens to lie at a multiple of 50 Hz


def uneven_frame():
    """Its springs, frequencies and what each mode adds to each floor, for floors of 1 kg."""
    springs = np.array([2400, 1500, 900])
    squares, shapes = np.linalg.eigh(DRIFT.T @ np.diag(springs) @ DRIFT)
    return springs, np.sqrt(squares) / (2 * np.pi), (shapes * shapes.sum(axis=0)).T


def inputs_and_springs(rig):
    inputs = [name for name, channel in rig.spec.channels.items() if channel.input]
    return inputs, [rig.spec.parameters[f"k{n}"].guess for n in (1, 2, 3)]


def test_a_draft_finds_an_unnamed_table_and_each_storeys_stiffness(tmp_path):
    springs, *modes = uneven_frame()
    rig = drafted(tmp_path, saved(tmp_path / "a.csv", "p,q,r,s", shaken(*modes)[:, [1, 2, 0, 3]]))
    assert inputs_and_springs(rig) == (["r"], pytest.approx(springs, rel=0.06))


def test_a_draft_of_a_free_decay_has_no_input(tmp_path):
    rng, (springs, natural, shapes) = np.random.default_rng(0), uneven_frame()
    values = noisy(rng, accelerations(blows(rng, 3000, 1), RATE, natural) @ shapes, 0.01)
    rig = drafted(tmp_path, saved(tmp_path / "a.csv", "a1,a2,a3", values))
    assert inputs_and_springs(rig) == ([], pytest.approx(springs, rel=0.06))


def test_a_file_that_needs_explaining_gives_the_same_modes_and_draft(record, tmp_path):
    rows = np.loadtxt(record, delimiter=",", skiprows=1) * [1000, 1, 1, 1, 1]
    header = "Test 4\nzeta:table:a1:a2:a3\nclock:left:right:left:right\n1:9:9:9:9"
    np.savetxt(awkward := tmp_path / "awkward.txt", rows, delimiter=":", header=header, comments="")
    flags = ["--header-row=2", "--data-row=5", "--separator=:", "--time-column=zeta", "--time-unit=ms", "--no-wrapped"]

    def frequencies(*words):
        return [mode["frequency"] for mode in result_of("modes", *words)["modes"]]

    clean = frequencies(record, "--input=table")
    assert len(clean) == 3
    assert frequencies(awkward, "--input=table", *flags) == pytest.approx(clean)
    (tmp_path / "clean").mkdir()
    assert drafted(tmp_path, awkward, *flags).spec.parameters == drafted(tmp_path / "clean", record).spec.parameters
    assert frequencies("--rig", tmp_path / "rig.yaml") == pytest.approx(clean)


@pytest.mark.parametrize("heading", ["", "Unnamed: 0", "No.", "accel (g)"])
def test_row_numbers_are_no_sensor(heading, tmp_path):
    path = saved(tmp_path / "test.csv", f"{heading},table,a1,a2,a3", np.arange(20 * RATE), shaken())
    result = result_of("modes", path, "--input", "table")
    assert result["channels"] == ["a1", "a2", "a3"] and "left out" in result["notes"][0]
    assert frequencies(result) == pytest.approx(FREQUENCIES, rel=5e-4)
    assert drafted(tmp_path, path).channels == ["table", "a1", "a2", "a3"]


@pytest.mark.parametrize("command", ["modes", "init"])
def test_row_numbers_alone_are_refused(command, tmp_path):
    with pytest.raises(InputError, match="no time histor"):
        run(command, saved(tmp_path / "test.csv", "No.", np.arange(20 * RATE)))
