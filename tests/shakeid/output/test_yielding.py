"""Yielding, as the report, the terminal, the dashboard and the day's table show it."""

import io
from dataclasses import replace

import msgspec
import numpy as np
import pytest
from rich.console import Console

import shakeid
from estimator.estimates import Demands, Drift, Estimate
from shakeid import messages
from shakeid.dashboard.content import GROUPS, PageContent
from shakeid.live.events import REPEATED, EventLog
from shakeid.live.terminal import Terminal
from shakeid.output.campaign import CampaignResult, Run, findings, table_of
from shakeid.output.demands import backbone
from shakeid.output.notebook import result_html
from shakeid.output.report.dynamic import build_report
from shakeid.output.results import FilterResult, Result
from shakeid.output.tables import demand_rows, print_result
from tests.shakeid.dashboard import stream
from tests.shakeid.dashboard.test_content import shown
from tests.shakeid.output.report.test_report import table

LAW = {"yield_force": 1000.0, "yield_force_sd": 50.0, "yield_drift": 0.004, "hardening": 0.1, "ductility": 3.0}
YIELDED = Drift(0.012, 0.0005, 1.0, residual=-0.003, residual_sd=0.001, shear=1200.0, **LAW)
ELASTIC = Drift(0.015, 0.0005, 1.0, residual=0.001, residual_sd=0.001, shear=800.0)
UNREACHED = Estimate(4321.0, 987.0, informed=False, at_least=800.0)
EVENT = {"type": "yield", "time": 1.2, "filter": "ekf", "storey": 1, "onset": 0.9, "message": "Storey 1 yields."}


def outcome(*drifts, **parameters):
    return FilterResult(parameters=parameters, modes=[], nis=1.0, demands=Demands(list(drifts), None, []))


def status_with(info, *drifts):
    return stream.status(info, demands=msgspec.to_builtins(Demands(list(drifts), None, [])))


def in_terminal(*stream_of_messages):
    terminal = Terminal(Console(file=(text := io.StringIO()), width=120))
    for message in stream_of_messages:
        terminal.take(message)
    terminal.leave()
    return text.getvalue()


def test_the_backbone_turns_at_the_yield_point_and_ends_at_the_peak():
    law = backbone(YIELDED)
    assert law["drift"] == pytest.approx([-12, -4, 4, 12])
    assert law["force"] == pytest.approx([-1200, -1000, 1000, 1200])
    assert backbone(replace(YIELDED, peak=0.003))["drift"] == pytest.approx([-4, -4, 4, 4])
    assert backbone(ELASTIC)["drift"] == []


def test_strengths_are_listed_once_a_storey_yields_or_when_asked_for():
    def strengths(*drifts, **options):
        rows = demand_rows(Demands(list(drifts), None, []), **options).rows
        return [[*row[1:3], row[-1]] for row in rows if row[0].startswith("strength")]

    unyielded = ["at least 800", "", "no yield seen"]
    assert strengths(YIELDED, ELASTIC) == [["1000", "50", "ductility 3.0"], unyielded]
    assert strengths(ELASTIC) == []
    assert strengths(ELASTIC, strengths=True) == [unyielded]


def test_a_report_warns_of_yielding_and_no_table_estimates_an_unreached_strength(tmp_path, capsys):
    storeys = [{"mass": 1.0, "spring": 1e5}, {"mass": 1.0, "spring": 1e5, "yields": {"force": "Fy"}}]
    rig = shakeid.load_rig(
        {
            "model": {"type": "shear_frame", "storeys": storeys},
            "parameters": {"Fy": {"guess": 4000, "sd": 1000}},
            "channels": {"table": {"input": "base_acceleration"}, "top": {"measures": "acceleration", "floor": 2}},
        }
    )
    events = [EVENT, EVENT | {"message": "Again."}]
    result = Result(
        rate=100.0, samples=9, lost=0, filters={"ekf": outcome(YIELDED, ELASTIC, Fy=UNREACHED)}, events=events
    )
    page = build_report(rig, result, {}, []).write(tmp_path / "report.html")
    (row,) = table(page, "Parameters")
    assert (row["Estimate"], row["± sd"], row["95 % interval"]) == ("at least 800", "", "")
    text = page.read_text(encoding="utf-8")
    assert '<p class="warning">Yield: Storey 1 yields.</p>' in text and "Ductility up the building" in text
    print_result(result, {})
    for text in (capsys.readouterr().out, result_html(result)):
        assert text.count("at least 800") == 2 and "4320" not in text


def test_an_unreached_strength_on_the_dashboard_and_in_the_live_terminal():
    info, found = stream.meta(), msgspec.convert(UNREACHED, messages.Parameter, from_attributes=True)
    blocks = [message for message in stream.shaking(info, 0, 1) if isinstance(message, messages.EstimateBlock)]
    for block in blocks:
        block.parameters["k1"] = found
    plots = shown(info, *blocks)["plots"]["parameters"]
    assert plots.captions["parameter0"].startswith("k1 at least 800 N/m")
    assert plots.sources["parameter0.0"]["mean"] == []
    for count in (1, 100):  # in full, and in brief
        terminal = Terminal(Console(file=(text := io.StringIO()), width=120, height=25))
        terminal.take(info)
        terminal.take(stream.status(info, parameters={f"Fy{n}": found for n in range(count)}))
        Console(file=text, width=120).print(terminal._panel(25))
        assert "at least 800" in text.getvalue() and "432" not in text.getvalue()


def test_the_banner_names_each_storey_once_and_stays_even_for_a_late_joiner():
    bodies = [EVENT, EVENT | {"time": 9.0, "onset": 8.0}, EVENT | {"candidates": [2, 3], "direction": "y"}]
    log = EventLog([*bodies, *({"type": "gap", "time": 10.0 + n, "message": "A gap."} for n in range(REPEATED))])
    info = stream.meta()
    heard = [info, *map(messages.Event.of, log.repeated), stream.status(info)]
    expected = "⚠ YIELDED · storey 1 at 0.90 s  ·  storey 2 or 3 in y at 0.90 s"
    assert shown(*heard)["yield"] == expected and expected in in_terminal(*heard)
    assert shown(info)["yield"] == ""


def test_a_yielded_storeys_largest_loops_outlast_the_history():
    info, content = stream.meta(), PageContent("")
    content.take([info, *stream.shaking(info, 0, 5), status_with(info, ELASTIC, ELASTIC)], 0.0)
    plots = content.refresh(0.0, 1, GROUPS, 5.0)["plots"]["loops"]
    assert plots.captions["ductility0"] == "" and plots.sources["loop0.largest"]["drift"] == []
    for later in ([status_with(info, YIELDED, ELASTIC)], list(stream.shaking(info, 5, 130))):
        content.take(later, 0.0)
        plots = content.refresh(0.0, 1, GROUPS, 5.0)["plots"]["loops"]
        assert max(plots.sources["loop0.largest"]["drift"]) == pytest.approx(10, rel=0.01)
    assert plots.sources["loop0.backbone"] == backbone(YIELDED) and plots.ranges["loop0.y"][1] > 1200
    assert plots.sources["ductility0.0"] == {"level": [1], "ductility": [3]}


def test_a_building_has_loops_profiles_and_limits_in_each_direction():
    extras = [f"{name}{n}_{axis}" for name in ("drift", "force") for axis in "xy" for n in (1, 2)]
    extras.remove("force2_x")  # as for a drift of matrices that others add up to
    info = msgspec.structs.replace(stream.meta(frame=False), extras=extras, limits=[("drift_ratio", 1, 0.01)])
    drifts = ELASTIC, ELASTIC, replace(YIELDED, ratio=0.006), ELASTIC
    plots = shown(info, *stream.shaking(info, 0, 2), status_with(info, *drifts))["plots"]["loops"]
    named = [plots.captions[f"loop{index}"].partition(":")[0] for index in range(3)]
    assert named == ["Storey 1 in x", "Storey 1 in y", "Storey 2 in y"]
    assert plots.sources["loop1.backbone"] == backbone(YIELDED)
    assert plots.sources["profile1.0"]["peak"] == pytest.approx([12, 12, 15, 15])
    np.testing.assert_allclose(plots.sources["profile1.limits"]["limit"], [20, 20, np.nan, np.nan])
    assert (plots.captions["ductility0"], plots.captions["ductility1"]) == ("", "Ductility so far in y")


def test_the_days_table_gives_the_largest_ductility_and_residual_drift():
    days = [replace(ELASTIC, residual=None)], [YIELDED, ELASTIC]
    runs = [Run(file="a.csv", rate=1.0, samples=9, lost=0, filters={"ekf": outcome(*d)}, events=[]) for d in days]
    result = CampaignResult(rig="", runs=runs, events=[EVENT | {"run": 2}])
    headings, rows = table_of(msgspec.json.decode(msgspec.json.encode(result), type=CampaignResult))
    assert headings[-2:] == ["Ductility", "Residual drift (mm)"]
    assert [row[-2:] for row in rows] == [["", ""], ["3.0 (storey 1)", "-3.0 ± 1.0 (storey 1)"]]
    assert findings(result) == [(2, EVENT["message"])]
    assert "Ductility" not in table_of(CampaignResult(rig="", runs=runs[:1], events=[]))[0]
