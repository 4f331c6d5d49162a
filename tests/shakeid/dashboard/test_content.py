import numpy as np
import pytest

from shakeid.dashboard.content import GROUPS, PageContent
from shakeid.dashboard.history import History
from shakeid.dashboard.panels import sheets
from shakeid.messages import Event, Samples, Verdict
from tests.shakeid.dashboard.stream import change, meta, shaking, status

INFO = meta()


def shown(*messages, later=0.0):
    content = PageContent("tcp://127.0.0.1:1")
    content.take(messages, 100.0)
    return content.refresh(100.0 + later, 1, GROUPS, 5.0)


def labels(refresh):
    return [storey["label"] for storey in refresh["storeys"]]


def test_a_healthy_frame_far_from_its_guess_shows_no_loss():
    learning = list(shaking(INFO, 0, 3, (1500, 1500), sd=500, baseline=None))
    assert labels(shown(INFO, *learning)) == ["learning", "learning"]
    assert labels(shown(INFO, *learning, *shaking(INFO, 3, 6))) == ["+0.0 %", "+0.0 %"]


def test_a_gradual_loss_shows_without_an_alarm():
    refresh = shown(INFO, *shaking(INFO, 0, 3), *shaking(INFO, 3, 9, (920, 1000)))
    assert labels(refresh) == ["−8.0 %", "+0.0 %"]
    assert refresh["alarms"] == []


def test_a_change_within_its_interval_gives_no_colour():
    first, second = shown(INFO, *shaking(INFO, 0, 3), *shaking(INFO, 3, 4, (920, 800), sd=50))["storeys"]
    assert (first["label"], first["margin"], first["change"]) == ("−8.0 %", "± 9.8", 0)
    assert second["change"] == pytest.approx(-0.2 + 1.96 * 50 / 1000, abs=1e-5)


def test_the_banner_shows_the_present_change_and_not_the_first_guess():
    refresh = shown(INFO, change(), *shaking(INFO, 60, 63, (1000, 780)))
    assert labels(refresh) == ["+0.0 %", "−22.0 %"]
    assert [storey["alarm"] for storey in refresh["storeys"]] == [False, True]
    assert refresh["alarms"] == ["Storey 2: stiffness k2 −22 % since 5.00 s"]


def test_a_change_that_is_not_located_names_no_storey_and_one_that_came_back_is_withdrawn():
    event = change()
    event.details |= {"located": False, "candidates": ["k2", "k1"]}
    assert shown(INFO, event)["alarms"] == ["One of k2, k1 changed since 5.00 s"]
    assert shown(INFO, event, Event("nonlinear", 9.0, "ekf", "", {"returned": ["k2"]}))["alarms"] == []


def test_the_readings_show_while_the_filter_compiles_and_catches_up():
    readings = [message for message in shaking(INFO, 0, 3) if isinstance(message, Samples)]
    compiling = shown(INFO, *readings, status(INFO, compiling=12.2))
    assert compiling["strip"]["state"]["value"] == "PREPARING" and "12 s so far" in compiling["notice"]
    assert compiling["plots"]["signals"].sources["signal0"]["time"][-1] > 2.9
    assert shown(INFO, *readings, status(INFO, catching_up=True))["strip"]["state"]["value"] == "BEHIND"
    for quiet in (
        shown(INFO, *readings, status(INFO, compiling=12.2), later=5),
        shown(INFO, *readings, status(INFO, compiling=12.2, source="silent")),
    ):
        assert quiet["strip"]["state"]["value"] == "WAITING"


def test_the_few_estimates_of_a_catch_up_are_not_thinned_away_by_the_many_that_follow():
    history, times = History(["k"], 100), np.concatenate([np.arange(0, 30, 0.4), np.arange(30, 35, 0.002)])
    history.add(np.column_stack([times, times]))
    assert np.diff(history.between(["k"], 0, 35, 200)[:, 0]).max() < 0.41


def test_the_worst_verdict_gives_its_reasons():
    info = meta(filters=("ekf", "ukf"))
    refresh = shown(info, *shaking(info, 0, 1), status(info, verdict=Verdict("unusable", ["No mode agrees."])))
    assert refresh["verdict"] == "Unusable (ukf): No mode agrees."


def test_filters_that_agree_raise_one_alarm_and_other_events_do_not_bury_it():
    info = meta(filters=("ekf", "ukf"))
    gaps = [Event("gap", 6.0 + number, None, "A gap.", {}) for number in range(500)]
    refresh = shown(info, change(), change(onset=5.02, kind="ukf"), change("k1", 9.0), *gaps)
    assert [alarm[:8] for alarm in refresh["alarms"]] == ["Storey 1", "Storey 2"]


@pytest.mark.parametrize(
    ("facts", "later", "tile", "value", "tone"),
    [
        ({}, 0, "state", "LIVE", "good"),
        ({}, 3, "state", "STALE", "bad"),
        ({"ended": True}, 60, "state", "ENDED", "plain"),
        ({"lost": 1200}, 0, "lost", "1,200", "bad"),
        ({}, 0, "latency", "2.0 ms", "plain"),
        ({}, 0, "recording", "OFF", "warn"),
        ({"recording": "C:\\tests\\a.tdms"}, 0, "recording", "ON", "good"),
        ({"recording": "a.tdms"}, 3, "recording", "unknown", "plain"),
        ({}, 0, "health", "good", "good"),
        ({"state": "down"}, 0, "health", "down", "bad"),
        ({"verdict": Verdict("rough")}, 0, "health", "rough", "warn"),
        ({"verdict": Verdict("unusable")}, 0, "health", "unusable", "bad"),
    ],
)
def test_the_strip(facts, later, tile, value, tone):
    info = meta(filters=("ekf", "ukf"))  # the facts are the second filter's
    found = shown(info, *shaking(info, 0, 1), status(info, **facts), later=later)["strip"][tile]
    assert (found["value"], found["tone"]) == (value, tone)


def test_stale_when_the_filter_stops_though_status_goes_on():
    content = PageContent("")
    content.take([INFO, *shaking(INFO, 0, 1)], 0.0)
    content.take([status(INFO)], 5.0)
    assert content.refresh(5.0, 1, [], 5.0)["strip"]["state"]["value"] == "STALE"


def test_the_band_is_95_percent_and_absent_numbers_are_left_out():
    plots = shown(INFO, *shaking(INFO, 0, 1, (1000, None), sd=10))["plots"]["parameters"]
    assert plots.sources["parameter0.0"]["high"] == pytest.approx([1019.6] * 10, abs=0.01)
    assert plots.captions["parameter0"].startswith("k1 = 1000 ± 20 N/m")
    assert plots.sources["parameter1.0"]["time"] == []


def test_an_hour_keeps_its_peaks_in_few_points_and_its_last_minute_whole():
    history, rate = History(["a"], 1000.0), 1000
    for first in range(0, 3600 * rate, 25_000):
        index = first + np.arange(25_000)
        history.add(np.column_stack([index / rate, 7.0 * (index == 1_234_567) - 3.0 * (index == 2_000_001)]))
    rows = history.between(["a"], 0, 3600, 400)
    assert len(rows) <= 800
    assert (rows[:, 1].min(), rows[:, 1].max()) == (-3, 7)
    assert rows[rows[:, 1].argmax(), 0] == pytest.approx(1234.567, abs=3600 / 400)
    np.testing.assert_array_equal(history.recent(["a"], 3540)[:, 0], np.arange(3_540_000, 3_600_000) / rate)


def test_a_restarted_filter_does_not_fold_time_back():
    history = History(["a"], 1.0)
    history.add(np.array([[0, 0], [1, 0], [2, 0], [1, 9], [2, 9], [3, 0]], dtype=float))
    assert history.between(["a"], 0, 9, 10).tolist() == [[0, 0], [1, 0], [2, 0], [3, 0]]


def test_every_plot_of_a_tall_frame_is_on_some_sheet():
    found = sheets(meta(springs=[f"k{storey}" for storey in range(20)]))
    assert len({panel.key for sheet in found for panel in sheet}) == 1 + 1 + 20 + 2 + 20
    assert max(map(len, found)) <= 26


def test_a_slow_channels_line_joins_its_readings_and_breaks_at_a_pause():
    messages = list(shaking(INFO, 0, 2))
    for block in (message for message in messages if isinstance(message, Samples)):
        block.channels = {"top": [1.0 if n % 5 == 0 and not 100 < block.first + n < 150 else np.nan for n in range(10)]}
    values = shown(INFO, *messages)["plots"]["signals"].sources["signal0"]["value"]
    np.testing.assert_array_equal(values, [1] * 21 + [np.nan] + [1] * 10)
