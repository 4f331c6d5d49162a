"""Set baseline, in a filter, in a recording and in a campaign, against the damage and the repair that were put in."""

import pickle
from functools import cache

import numpy as np
import pytest

import shakeid
from daq.blocks import Block, Notice
from replay.recording.file import RecordingFile
from shakeid.analysis.campaign import Campaign
from shakeid.analysis.pipeline import Pipeline
from shakeid.output.campaign import findings, table_of
from shakeid.output.report.monitoring import change_warning
from shakeid.rig.sources import build_source
from tests.estimator import imperfect
from tests.estimator.records import events
from tests.shakeid.analysis.runs import RATE, frame_keys

SPRINGS = ("k1", "k2", "k3")
CHANNELS = ("table", "a1", "a2", "a3")


@cache
def spell(number, left=(1, 1, 1), at=0, flaws=imperfect.TYPICAL, size=1.0):
    """Noise from 2 s to 30 s, and then a minute in which the frame comes to rest."""
    own = np.random.default_rng([2, number])

    def motion(_, t):
        return size * imperfect.noise(own, t) * np.clip(30 - t, 0, 1)

    return imperfect.shake(np.random.default_rng(1), flaws, motion, left=left, when=imperfect.sudden(at), duration=90)


def damage(**options):
    return spell(0, (0.7, 1, 1), 20, **options)


def pressed_between(first, second, kind="ekf", **options):
    """A filter after both sets of rows, with only the events since Set baseline."""
    estimator = shakeid.load_rig(frame_keys()).build_filter(kind, RATE, **options)
    estimator.process(first)
    assert events(estimator, "change")
    estimator.set_baseline()
    estimator.events.clear()
    estimator.process(second)
    return estimator


def changes(found):
    return [found.parameters[name].change for name in SPRINGS]


def recorded(path, *parts):
    """Each part is rows, a note, or None for Set baseline."""
    file, end = RecordingFile(path, dict.fromkeys(CHANNELS, "g"), RATE, {}), 0
    for part in parts:
        notice = Notice("mark", end, part) if isinstance(part, str) else Notice("baseline", end, "pressed")
        block = Block(end, part) if isinstance(part, np.ndarray) else Block(end, np.empty((0, 4)), (notice,))
        file.append(block)
        end = block.end
    file.close()
    return path


@pytest.mark.parametrize(
    ("flaws", "left"),
    [(imperfect.TYPICAL, (1, 1, 1)), (imperfect.EXACT, (1, 1, 1)), (imperfect.ROUGH, (1.5, 1, 1))],
    ids=["repaired", "exact", "strengthened"],
)
def test_a_repair_at_rest_raises_no_alarm(flaws, left):
    repaired = spell(1, left, flaws=flaws)
    estimator = pressed_between(damage(flaws=flaws).rows, repaired.rows[: 30 * RATE])
    assert not events(estimator, "change")
    assert changes(estimator) == pytest.approx([0, 0, 0], abs=0.02)
    assert estimator.modes[0].frequency == pytest.approx(repaired.frequencies[0], rel=0.015)


@pytest.mark.parametrize("options", [{}, {"plain": True}])
def test_a_particle_filter_learns_the_repaired_specimen(options):
    rows = damage().rows, spell(1).rows[: 20 * RATE]
    estimator = pressed_between(*rows, "rbpf", particles=100, **options)
    assert not events(estimator, "change")
    assert estimator.modes[0].frequency == pytest.approx(spell(1).frequencies[0], rel=0.03)


@pytest.mark.parametrize("flaws", [imperfect.TYPICAL, imperfect.EXACT], ids=["typical", "exact"])
def test_damage_that_is_accepted_in_mid_motion_is_the_new_baseline_and_leaves_no_wild_peak(flaws):
    truth = spell(0, (0.7, 1, 1), 12, flaws)
    for at in range(15 * RATE, 19 * RATE, 137):
        estimator = pressed_between(truth.rows[:at], truth.rows[at : 30 * RATE])
        assert not events(estimator, "change") and changes(estimator) == pytest.approx([0, 0, 0], abs=0.02)
        peaks = [drift.peak for drift in estimator.demands.drift]
        assert peaks == pytest.approx(np.abs(truth.drifts[: 30 * RATE]).max(axis=0), rel=0.12)


def test_a_ring_down_is_no_baseline():
    estimator = pressed_between(damage().rows[: 30 * RATE], damage().rows[30 * RATE : 50 * RATE])
    assert changes(estimator) == [None] * 3
    assert estimator.modes[0].frequency == pytest.approx(damage().frequencies[0], rel=0.02)


def test_with_no_input_the_specimen_is_learnt_afresh_from_ambient_motion():
    keys = frame_keys()
    del keys["channels"]["table"]
    estimator = shakeid.load_rig(keys).build_filter("ekf", RATE)
    for left in ((0.7, 1, 1), (1, 1, 1)):
        truth = imperfect.shake(np.random.default_rng(3), imperfect.MILD, None, left=left, wind=0.05, duration=40)
        estimator.set_baseline()
        estimator.process(truth.rows[:, 1:])
        assert estimator.modes[0].frequency == pytest.approx(truth.frequencies[0], rel=0.015)
    assert not events(estimator, "change")


def test_later_damage_is_sized_against_the_repair_and_the_day_s_peaks_stand():
    later = spell(1, (1, 1, 0.8), 20, size=0.3)
    estimator = pressed_between(damage().rows, later.rows[: 30 * RATE])
    assert [event.details["parameter"] for event in events(estimator, "change")] == ["k3"]
    assert changes(estimator) == pytest.approx([0, 0, -0.2], abs=0.03)
    peaks = [drift.peak for drift in estimator.demands.drift]
    assert peaks == pytest.approx(np.abs(damage().drifts).max(axis=0), rel=0.12)


def test_until_the_next_motion_the_last_fit_stands_with_no_change():
    estimator = pressed_between(damage().rows[: 85 * RATE], damage().rows[85 * RATE :])
    assert changes(estimator) == [None] * 3 and estimator.verdict().grade == "rough"
    assert estimator.modes[0].frequency == pytest.approx(damage().frequencies[0], rel=0.02)


def test_the_button_acts_at_its_own_sample_however_the_rows_arrive(tmp_path):
    first, second = damage().rows[: 27 * RATE + 7], damage().rows[27 * RATE + 7 : 35 * RATE]
    expected, rig = pressed_between(first, second), shakeid.load_rig(frame_keys())
    path = recorded(tmp_path / "day.tdms", first, None, second)
    offline = shakeid.identify(rig, path)
    assert [event["time"] for event in offline.events if event["type"] == "baseline"] == [len(first) / RATE]
    assert (offline.filters["ekf"].parameters, offline.filters["ekf"].demands) == (
        expected.parameters,
        expected.demands,
    )

    source = build_source(rig, replay=[path], speed=0, block_size=700)
    replayed, bunched = Pipeline(rig, "ekf", source.open()), Pipeline(rig, "ekf", RATE)
    for block in source.blocks():
        list(replayed.feed(block))
        replayed = pickle.loads(pickle.dumps(replayed))
    list(bunched.feed(Block(0, np.vstack([first, second]), (Notice("baseline", len(first), ""),))))
    for pipeline in (replayed, bunched):
        assert (pipeline.filter.parameters, pipeline.demands) == (expected.parameters, expected.demands)


def test_a_filter_that_skips_ahead_still_obeys_the_button():
    pipeline = Pipeline(shakeid.load_rig(frame_keys()), "ekf", RATE)
    list(pipeline.feed(Block(0, damage().rows[: 30 * RATE])))
    assert changes(pipeline.filter)[0] < -0.2
    list(pipeline.skip(Block(90 * RATE, np.empty((0, 4)), (Notice("baseline", 80 * RATE, ""),)), ""))
    assert changes(pipeline.filter) == [None] * 3


@pytest.fixture(scope="module")
def whole_day(tmp_path_factory):
    path = tmp_path_factory.mktemp("day") / "day.tdms"
    return recorded(path, damage().rows, "cracked", None, "mended", spell(1).rows[: 30 * RATE], "sound")


def test_smoothing_and_passes_keep_the_conditions_apart(whole_day):
    result = shakeid.identify(frame_keys(), whole_day, smooth=True, passes=2)
    k1 = result.estimates["ekf"]["k1"][[10 * RATE, 28 * RATE, 92 * RATE, -1]]
    assert k1 / k1[0] == pytest.approx([1, 0.7, 1, 1], abs=0.05)
    drifts = np.vstack([damage().drifts, spell(1).drifts[: 30 * RATE]])[:, 0]
    assert (result.estimates["ekf"]["drift1"] - drifts).std() < 0.1 * drifts.std()
    [change] = [event for event in result.events if event["type"] == "change"]
    assert "fell" in change_warning(result, change)


def test_a_campaign_takes_each_side_of_the_button_for_a_run(whole_day):
    result = shakeid.campaign(frame_keys(), whole_day)
    assert [(run.baseline, run.duration) for run in result.runs] == [(1, 90), (2, 30)]
    assert changes(result.runs[0].leader) == pytest.approx([-0.3, 0, 0], abs=0.04)
    assert [note.split()[-1] for run in result.runs for note in run.notes] == ["cracked", "mended", "sound"]


def test_a_record_with_the_button_is_a_baseline_as_it_was_afterwards(tmp_path):
    weak = spell(2, (0.7, 1, 1)).rows[: 30 * RATE]
    baseline = recorded(tmp_path / "before.tdms", weak, None, spell(1).rows[: 30 * RATE], None, np.zeros((RATE, 4)))
    result = shakeid.identify(frame_keys(), recorded(tmp_path / "after.tdms", weak), baseline=baseline)
    assert changes(result.filters["ekf"]) == pytest.approx([-0.3, 0, 0], abs=0.04)


@pytest.mark.parametrize("when", ["before Stop", "between recordings", "after Start"])
def test_earlier_rows_stay_and_the_next_usable_run_is_the_baseline(tmp_path, when):
    sound, weak, rest = spell(1).rows[: 30 * RATE], spell(2, (1, 0.8, 1)).rows, spell(1).rows[: 2 * RATE]
    day = Campaign(shakeid.load_rig(frame_keys()))
    day.add(recorded(tmp_path / "1.tdms", sound))
    day.add(recorded(tmp_path / "2.tdms", weak, "cracked", *[None, rest] * (when == "before Stop")))
    before = table_of(day.result)[1], findings(day.result), [list(run.notes) for run in day.result.runs]
    assert [number for number, _ in before[1]] == [2] and changes(day.result.runs[1].leader)[1] < -0.15
    if when == "between recordings":
        day.set_baseline()
        day.add(recorded(tmp_path / "idle.tdms", rest))
    day.add(recorded(tmp_path / "3.tdms", *[rest, None] * (when == "after Start"), sound))
    day.add(recorded(tmp_path / "4.tdms", weak[: 30 * RATE]))
    rows, runs = table_of(day.result)[1], day.result.runs
    assert (rows[:2], findings(day.result)[:1], [run.notes for run in runs[:2]]) == before
    assert len(runs) == 4 + (when == "between recordings")
    assert (rows[-2][1], rows[-2][3], runs[-1].baseline) == ("3.tdms", "baseline", len(runs) - 1)
    assert f"against run {len(runs) - 1}" in findings(day.result)[-1][1]
