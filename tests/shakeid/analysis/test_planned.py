"""A day's planned motions, against what the simulated specimen then did."""

from dataclasses import replace

import numpy as np
import pytest

import shakeid
from shakeid.output.campaign import planned_table
from tests.estimator import specimens
from tests.estimator.specimens import G, Motion
from tests.estimator.yielding import frames
from tests.shakeid.analysis.runs import saved


def test_a_gentle_check_between_earthquakes_forgets_neither_the_strength_nor_what_was_seen(tmp_path):
    rng = np.random.default_rng(1)
    frame = specimens.yielding(rng, specimens.draw(rng, 2), 0.08)
    sensors, rest = specimens.fit_sensors(rng, frame), Motion("rest", 20)
    sensors = replace(sensors, highpass=0.0)  # other tests share its kernels
    motions = [frames.NOISE, Motion("quake", 50, 3), frames.NOISE, Motion("quake", 50, 4.5)]
    day = specimens.shake(rng, frame, sensors, [part for motion in motions for part in (frames.REST, motion, rest)])
    edges = [round(start * frame.rate) for start in day.starts[::3]] + [len(day.table)]
    spans = list(map(slice, edges, edges[1:]))
    files = [
        saved(tmp_path / f"{name}.csv", {key: values[span] for key, values in day.columns.items()})
        for name, span in zip(("01-noise", "02-first quake", "03-noise", "04-Second_Quake"), spans, strict=True)
    ]
    motion = saved(
        tmp_path / "drive.csv", {"time": day.columns["time"][spans[3]], "table": day.table[spans[3]] / G / 2}
    )
    planned = [("first quake", files[1], 1), ("second quake", motion, 2), ("later", motion, 3), ("lost", "no.csv", 1)]
    rig = frames.with_yields(specimens.rig(rng, frame, sensors), frame, 1)
    rig["planned"] = [{"name": name, "file": file, "scale": scale} for name, file, scale in planned]

    result = shakeid.campaign(rig, *files)
    first, second, later, lost = result.planned
    assert [(each.fitted_to, each.run) for each in result.planned] == [(1, 2), (3, 4), (4, None), (4, None)]
    assert any("No test has reached Fy1" in note for note in first.expected.demands.notes)
    drift, drifts = second.expected.demands.drift[0], day.drifts[spans[3], 0]
    assert abs(drift.from_rest - abs(drifts - drifts[0]).max()) < 2 * drift.from_rest_sd < 0.6 * drift.from_rest
    assert drift.shear == pytest.approx(abs(day.shears[spans[3], 0]).max(), rel=0.15) and (drift.beyond or 1) < 2.5
    assert later.expected.worst.from_rest > drift.from_rest and "no.csv" in lost.error
    measured = [row[3] for row in planned_table(result)[1]]
    assert [bool(cell) for cell in measured] == [True, True, False, False]
    assert [file.path for file in result.provenance.files] == list(map(str, files))
