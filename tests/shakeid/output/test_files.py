import csv
import json
import os
import sys
import tracemalloc

import numpy as np
import pytest
from scipy.io import loadmat

from daq.blocks import Block
from daq.errors import InputError
from estimator.estimates import Estimates
from shakeid import load_rig
from shakeid.output.blocks import Output
from shakeid.output.export import spool
from shakeid.output.files import Outputs
from shakeid.output.report.page import Page
from shakeid.rig import shipped_rigs
from tests.shakeid.commands.test_inspect_and_init import run

RIG = load_rig("frame")
NAMES, EXTRAS = RIG.model.names, RIG.model.extras
READERS = {
    ".csv": lambda path: np.genfromtxt(path, delimiter=",", names=True, ndmin=1),
    ".mat": lambda path: loadmat(path, squeeze_me=True),
    ".npz": lambda path: dict(np.load(path, allow_pickle=False)),
}


def output(first, size, seed=0):
    mean, sd = np.random.default_rng(seed).lognormal(0, 20, (2, size, len(NAMES)))
    parts = mean, sd**2, np.zeros((size, 3)), 2 * mean[:, : len(EXTRAS)], 4 * sd[:, : len(EXTRAS)] ** 2
    return Output(Block(first, np.zeros((size, 4))), Estimates(first, 1000.0, NAMES, *parts, EXTRAS), [])


def written(path, *blocks, rig=RIG):
    outputs = Outputs(rig, ["ekf"], path, None)
    for block in blocks:
        outputs.add("ekf", block)
    assert outputs.finish(None) == [path]
    return path


@pytest.mark.parametrize("suffix", READERS)
def test_every_number_reads_back_exactly(suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "PIECE", 1000)
    blocks = [output(0, 7), output(7, 0), output(7, 300, seed=1)]
    blocks[0].estimates.mean[3, 0] = np.nan
    written(tmp_path / f"out{suffix}")  # earlier estimates, here of no samples, are replaced
    found = READERS[suffix](written(tmp_path / f"out{suffix}", *blocks))
    np.testing.assert_array_equal(found["time"], np.arange(307) / 1000)
    for name in NAMES + EXTRAS:
        np.testing.assert_array_equal(found[name], np.concatenate([b.estimates[name] for b in blocks]))
        np.testing.assert_array_equal(found[f"{name}_sd"], np.concatenate([b.estimates.sd_of(name) for b in blocks]))
    if suffix != ".csv":
        assert found["shakeid_format"] == 1
        assert dict(zip(found["shakeid_names"], found["shakeid_units"], strict=True))["k1_sd"] == "N/m"
    assert [path.name for path in tmp_path.iterdir()] == [f"out{suffix}"]


def test_names_stay_text(tmp_path):
    text = shipped_rigs()["frame"].read_text(encoding="utf-8")
    for old, new in {"k1": '=HYPERLINK("a","b")', "k2": "k 3", "k3": "k_3", "c1": "../ζ"}.items():
        text = text.replace(old, json.dumps(new))
    (tmp_path / "rig.yaml").write_text(text, encoding="utf-8")
    rig, block = load_rig(tmp_path / "rig.yaml"), output(0, 5)
    with written(tmp_path / "a.csv", block, rig=rig).open(encoding="utf-8", newline="") as file:
        assert next(csv.reader(file))[7:11] == ['\'=HYPERLINK("a","b")', "k 3", "k_3", "../ζ"]
    found = READERS[".mat"](written(tmp_path / "a.mat", block, rig=rig))
    np.testing.assert_array_equal([found["k_3_2"], found["k_3"]], block.estimates.mean.T[7:9])
    assert found["shakeid_names"][10] == "../ζ"
    assert ".._ζ" in READERS[".npz"](written(tmp_path / "a.npz", block, rig=rig))


def test_filters_get_a_file_each_and_may_restart(tmp_path):
    outputs = Outputs(RIG, ["ekf", "ukf"], tmp_path / "out.npz", None)
    outputs.add("ukf", output(0, 3))
    for block in (output(0, 10), output(6, 10, seed=1)):
        outputs.add("ekf", block)
    assert [path.name for path in outputs.finish(None)] == ["out_ekf.npz", "out_ukf.npz"]
    expected = [*output(0, 10).estimates["k1"][:6], *block.estimates["k1"]]
    np.testing.assert_array_equal(READERS[".npz"](tmp_path / "out_ekf.npz")["k1"], expected)


@pytest.mark.parametrize(
    ("estimates", "report", "words"),
    [
        ("out.xlsx", None, r"\.csv or \.mat or \.npz"),
        (None, "out.pdf", r"\.html"),
        ("absent/out.csv", None, "no folder"),
        ("folder.csv", None, "is a folder"),
        ("folder.csv/../record.csv", None, "already uses"),
        ("other.csv", None, "not known to be an unedited result"),
    ],
)
def test_bad_paths_are_refused_before_any_work(estimates, report, words, tmp_path):
    (tmp_path / "folder.csv").mkdir()
    for name in ("record.csv", "other.csv"):
        (tmp_path / name).write_text("time,a1\n0,1\n")
    with pytest.raises(InputError, match=words):
        Outputs(
            RIG, ["ekf"], estimates and tmp_path / estimates, report and tmp_path / report, [tmp_path / "record.csv"]
        )
    assert len(list(tmp_path.iterdir())) == 3


def edit(path):
    """One bit, with the size and the time left as they were."""
    before, data = path.stat(), bytearray(path.read_bytes())
    data[-2] ^= 1
    path.write_bytes(data)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize("suffix", READERS)
def test_estimates_are_replaced_after_a_move_but_not_after_an_edit(suffix, tmp_path):
    path = written(tmp_path / f"out{suffix}", output(0, 5)).rename(tmp_path / f"moved{suffix}")
    assert len(READERS[suffix](written(path, output(0, 9)))["time"]) == 9
    edit(path)
    with pytest.raises(InputError, match=rf"moved\{suffix}.*another name"):
        Outputs(RIG, ["ekf"], path, None)


MEANWHILE = {
    "a file appears": (False, lambda path: path.write_text("time,x,x_sd\n")),
    "it is edited": (True, edit),
    "another run writes it": (False, lambda path: written(path, output(0, 2))),
    "another run replaces it": (True, lambda path: written(path, output(0, 2))),
}


@pytest.mark.parametrize("case", MEANWHILE)
def test_what_is_written_during_a_run_is_kept_and_so_are_the_estimates(case, tmp_path):
    (exists, meddle), path = MEANWHILE[case], tmp_path / "out.csv"
    if exists:
        written(path, output(0, 5))
    neighbours = [tmp_path / name for name in ("out-2.csv", f"out.{os.getpid()}.csv")]
    for neighbour in neighbours:
        neighbour.write_text("mine")
    outputs = Outputs(RIG, ["ekf"], path, None)
    outputs.add("ekf", output(0, 9))
    meddle(path)
    theirs = path.read_bytes()
    with pytest.raises(InputError, match=r"during the run.*out-3\.csv"):
        outputs.finish(None)
    assert path.read_bytes() == theirs and len(READERS[".csv"](tmp_path / "out-3.csv")) == 9
    assert [neighbour.read_text() for neighbour in neighbours] == ["mine", "mine"]


@pytest.mark.parametrize(
    "words", ["identify frame none.csv", "identify beam", "modes none.csv", "campaign frame none.csv", "study frame"]
)
def test_no_command_starts_on_a_report_that_would_replace_a_users_page(words, tmp_path):
    (page := tmp_path / "notes.html").write_text("<p>Bolts retightened</p>")
    with pytest.raises(InputError, match=r"notes\.html.*another name"):
        run(*words.split(), "--report", page)
    assert page.read_text() == "<p>Bolts retightened</p>"


def test_a_page_that_shakeid_names_moves_aside_for_the_users_edits(tmp_path):
    path = tmp_path / "day.html"
    assert [Page(title).write(path) for title in "ab"] == [path, path]
    edit(path)
    assert [Page(title).write(path).name for title in "cd"] == ["day-2.html", "day-2.html"]
    assert "<h1>b" in path.read_text() and "<h1>d" in (tmp_path / "day-2.html").read_text()


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a limit on the size of files")
def test_a_full_disk_stops_no_filter_and_is_reported(tmp_path):
    import resource

    outputs, limits = Outputs(RIG, ["ekf"], tmp_path / "out.npz", None), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (43 * 8 * 150 + 3, limits[1]))
    try:
        for first in (0, 100, 200):
            outputs.add("ekf", output(first, 100))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    with pytest.raises(InputError, match="cut short"):
        outputs.finish(None)
    assert len(READERS[".npz"](tmp_path / "out.npz")["k1"]) == 150


def test_memory_stays_far_below_the_size_of_the_estimates(tmp_path):
    outputs = Outputs(RIG, ["ekf"], tmp_path / "out.npz", None)
    tracemalloc.start()
    try:
        for first in range(0, 300_000, 5000):
            outputs.add("ekf", output(first, 5000))
        outputs.finish(None)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < (tmp_path / "out.npz").stat().st_size / 4
