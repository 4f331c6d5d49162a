import json

import numpy as np
import pytest
import typer
from scipy import signal
from typer.testing import CliRunner

import shakeid
from daq.errors import InputError
from shakeid.analysis.check.trial import check_trial
from shakeid.commands.check import check as check_command
from shakeid.rig.simulator.record import simulated_record
from tests.shakeid.analysis.check.frames import Trial, cured, frame, late, named, written

SPOILS = {
    "clean": (lambda c: {}, set()),
    "input reversed": (lambda c: {"u": -c["u"]}, {("sign", "u")}),
    "input in other units": (lambda c: {"u": c["u"] / 9.80665}, {("scale", "u")}),
    "input late": (lambda c: {"u": late(c["u"], 4)}, {("delay", "u")}),
    "input swapped": (lambda c: {"u": c["y2"], "y2": c["u"]}, {("swap", "u", "y2")}),
    "three rotated": (lambda c: {"y1": c["y2"], "y2": c["y3"], "y3": c["y1"]}, {("swap", "y1", "y2", "y3")}),
    "several": (
        lambda c: {"y1": -late(c["y3"], 7), "y3": c["y1"], "y2": 1.7 * c["y2"]},
        {("swap", "y1", "y3"), ("sign", "y1"), ("delay", "y1"), ("scale", "y2")},
    ),
    "dead and reversed": (lambda c: {"y2": 0 * c["y2"], "y3": -c["y3"]}, {("dead", "y2"), ("sign", "y3")}),
    "clipped": (lambda c: {"y3": c["y3"].clip(*np.percentile(c["y3"], [2, 98]))}, {("clipping", "y3")}),
}


@pytest.mark.parametrize("case", SPOILS)
def test_faults_are_named_and_their_cures_check_clean(case, tmp_path):
    text, trial = frame(np.random.default_rng(list(SPOILS).index(case)), error=0.05, rough=2.5)
    spoil, expected = SPOILS[case]
    rig, trial = written(tmp_path, text), trial.spoilt(**spoil(trial))
    check = trial.check(rig)
    assert named(check) == expected
    if expected:
        check = trial.check(cured(tmp_path, rig, check))
    assert check.verified
    assert not check.findings


def test_cures_build_on_what_the_rig_already_says(tmp_path):
    text, trial = frame(np.random.default_rng(0), 2, ("drift", "acceleration"), force=True)
    rig = written(tmp_path, text.replace("drift, floor: 1", "drift, floor: 1, scale: 2, delay: 0.01"))
    trial = trial.spoilt(y1=-500 * late(trial["y1"], 9))
    channel = cured(tmp_path, rig, trial.check(rig)).spec.channels["y1"]
    assert channel.scale == -0.002
    assert channel.delay * trial.rate == pytest.approx(9, abs=0.3)


def test_a_wrong_model_is_not_blamed_on_the_wiring(tmp_path):
    text, trial = frame(np.random.default_rng(1))
    check = trial.spoilt(y2=np.gradient(trial["y2"])).check(written(tmp_path, text))
    assert [(found.type, found.channels, found.cures) for found in check.findings] == [("misfit", ["y2"], [])]
    assert not check.verified
    assert any("'y2'" in note for note in check.notes)


def test_records_that_tell_nothing_say_so(tmp_path):
    rng = np.random.default_rng(0)
    text, trial = frame(rng)
    rig = written(tmp_path, text)
    still = trial.spoilt(**{name: rng.normal(size=len(trial["u"])) for name in trial.columns}).check(rig)
    assert (still.findings, still.verified) == ([], False)
    assert "only noise" in still.notes[0]
    (dead,) = trial.spoilt(u=0 * trial["u"]).check(rig).findings
    assert (dead.type, dead.channels, dead.cures) == ("dead", ["u"], [])
    assert "same readings" in trial.spoilt(y2=trial["y3"]).check(rig).notes[0]
    with pytest.raises(InputError, match="needs 128"):
        Trial({name: y[:50] for name, y in trial.columns.items()}, trial.rate).check(rig)


@pytest.mark.parametrize("seed", range(3))
def test_brief_white_shaking_is_not_taken_for_a_dead_input(seed, tmp_path):
    rng = np.random.default_rng(seed)
    u = signal.resample(rng.normal(size=1000), 8000)
    y = signal.lsim(([0.1, 225], [1, 0.1, 225]), u, np.arange(8000) / 800)[1][::8]
    trial = Trial({"u": u[::8], "y1": y + 0.02 * y.std() * rng.normal(size=1000)}, 100)
    rig = written(tmp_path, frame(rng, 1)[0].replace("mass: 2", "mass: 12"))
    check = trial.check(rig)
    assert (check.findings, check.verified) == ([], True)


def test_a_nonlinear_rig_under_one_tone_is_judged_by_its_filter():
    rig = shakeid.load_rig("duffing")
    force, x = simulated_record(rig).whole().readings.T
    assert not Trial({"force": force, "x": x}, 100).check(rig).findings
    assert named(Trial({"force": force, "x": -x}, 100).check(rig)) == {("sign", "x")}


@pytest.mark.parametrize(
    ("rig", "file"), [("berkeley", "berkeley_frame/flexible3_northridge.csv"), ("silverbox", "silverbox/SNLS80mV.mat")]
)
def test_sound_measured_records_give_no_findings(rig, file, shared):
    rig = shakeid.load_rig(shared / f"acceptance/rigs/{rig}.yaml")
    check = check_trial(rig, rig.open_record([shared / "data" / file]))
    assert (check.findings, check.verified) == ([], True)


def test_the_cured_miswired_frame_gives_its_modes(shared, tmp_path):
    rig = shakeid.load_rig(shared / "acceptance/rigs/berkeley_miswired.yaml")
    files = sorted((shared / "data/berkeley_frame/miswired").glob("*.csv"))
    check = check_trial(rig, rig.open_record(files))
    assert named(check) == {("swap", "floor1", "floor2"), ("sign", "floor3"), *(("delay", f"floor{i}") for i in "123")}
    rig = cured(tmp_path, rig, check)
    assert not check_trial(rig, rig.open_record(files)).findings
    modes = shakeid.identify(rig, *files).filters["ekf"].modes
    assert [mode.frequency for mode in modes] == pytest.approx([3.688, 11.23, 16.80], rel=0.03)


def test_the_command_prints_the_line_to_paste_and_exits_0(tmp_path):
    text, trial = frame(np.random.default_rng(0))
    written(tmp_path, f"rate: {trial.rate}\n{text}")
    table = np.column_stack(list(trial.spoilt(y2=-trial["y2"]).columns.values()))
    np.savetxt(tmp_path / "run.csv", table, delimiter=",", header=",".join(trial.columns), comments="")
    app = typer.Typer()
    app.command()(check_command)
    words = [str(tmp_path / "rig.yaml"), str(tmp_path / "run.csv")]
    plain, as_json = CliRunner().invoke(app, words), CliRunner().invoke(app, [*words, "--json"])
    assert plain.exit_code == as_json.exit_code == 0
    line = "  y2: {measures: acceleration, floor: 2, scale: -1}"
    assert f"line 18\n{line}\n" in plain.stdout
    (finding,) = json.loads(as_json.stdout)["findings"]
    assert (finding["type"], finding["channels"], finding["line"]) == ("sign", ["y2"], 18)
    assert finding["cures"] == [{"line": 18, "last_line": 18, "text": line}]
