from pathlib import Path
from unittest.mock import Mock

import msgspec

from daq.link.sockets import Endpoint
from shakeid import load_rig
from shakeid.dashboard.controls import Command
from shakeid.live.controls.day import Day
from shakeid.live.plan import Acquiring, Opened, Order, Plan, SharedState


def test_runs_that_start_in_one_second_get_a_folder_each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("time.strftime", lambda _: "noon")
    plan = Plan(load_rig("frame"), Endpoint.private(1)[0], Acquiring(), None)
    days, folders = [Day(plan, Mock(), None, None) for _ in range(2)], []
    assert not list(tmp_path.iterdir())
    for day in days:
        day.begin(shared := SharedState(acquired=1))
        day.take(Opened(100.0, None, False))
        day.take(Command("start", "noise"))
        day.tick()
        folders.append(Path(msgspec.json.decode(shared.order, type=Order).text).parent.name)
    assert folders == ["frame-noon", "frame-noon-2"]
