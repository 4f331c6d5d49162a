"""Studies on real processes, and on a real Dask scheduler, with workers that are killed."""

import json
import multiprocessing
import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import msgspec
import pytest

from daq.errors import InputError
from shakeid.analysis.study import cluster
from shakeid.analysis.study.plan import plan_study
from shakeid.analysis.study.runner import run_study
from shakeid.rig import load_rig
from tests.pages import PATIENCE, free_port
from tests.shakeid.rig.simulator.rigs import command

RUNS = 24


def numbers(study):
    """All but the times."""
    plain = msgspec.to_builtins(study)
    for case in plain["cases"]:
        for part in (case, *case["runs"]):
            del part["seconds"]
    return plain


@pytest.fixture(scope="module")
def trials():
    return plan_study(load_rig("duffing"), runs=RUNS // 2, sweeps={"channels.x.noise": [0.03, 0.1]}, filters=["ekf"])


@pytest.fixture(scope="module")
def undisturbed(trials):
    study = run_study(trials, workers=1)
    assert study.completed == RUNS
    return numbers(study)


def test_local_workers_give_the_same_numbers_although_one_is_killed(trials, undisturbed):
    others, killed = set(multiprocessing.active_children()), []

    def progress(done):
        if done == 4:
            killed.append((set(multiprocessing.active_children()) - others).pop())
            killed[0].kill()

    assert numbers(run_study(trials, workers=2, progress=progress)) == undisturbed
    assert killed[0].exitcode != 0
    assert set(multiprocessing.active_children()) == others


class Fatal:
    """Ends the process that receives it, as a crash in a kernel would."""

    def __reduce__(self):
        return os._exit, (9,)


def test_a_run_that_kills_its_workers_fails_alone_and_ctrl_c_keeps_what_is_done(trials):
    def progress(done):
        if done == 3:
            raise KeyboardInterrupt

    study = run_study([replace(trials[0], duration=Fatal()), *trials[1:]], workers=1, progress=progress)
    assert (study.planned, study.completed, study.failed) == (RUNS, 2, 1)
    assert "worker died 2 times (exit status 9)" in study.cases[0].runs[0].error


@contextmanager
def dask(folder, program, *words):
    words = (*words, "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    process = subprocess.Popen([sys.executable, "-m", f"distributed.cli.dask_{program}", *words], cwd=folder)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def test_a_dask_cluster_gives_the_same_numbers_although_a_worker_is_killed(trials, undisturbed, tmp_path):
    distributed = pytest.importorskip("distributed")
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:
        scheduler = stack.enter_context(dask(tmp_path, "scheduler", "--port", str(port)))
        options = (address, "--no-nanny", "--nthreads", "1", "--local-directory", str(tmp_path))
        workers = {name: stack.enter_context(dask(tmp_path, "worker", *options, "--name", name)) for name in "ab"}
        with distributed.Client(address, timeout=PATIENCE, set_as_default=False) as watcher:
            watcher.wait_for_workers(2, timeout=PATIENCE)
            names = {place: worker["name"] for place, worker in watcher.scheduler_info()["workers"].items()}
            killed = []

            def kill_a_busy_worker(_):
                if not killed:
                    killed.append(names[next(place for place, keys in watcher.processing().items() if keys)])
                    workers[killed[0]].kill()

            assert numbers(run_study(trials, scheduler=address, progress=kill_a_busy_worker)) == undisturbed
            deadline = time.monotonic() + PATIENCE
            while len(watcher.nthreads()) != 1:
                assert time.monotonic() < deadline

        # Losing the scheduler fails the rest of the runs, and keeps those that were done.
        study = run_study(trials * 10, scheduler=address, progress=lambda _: scheduler.kill())
        assert study.completed > 0 < study.failed == 10 * RUNS - study.completed


def test_no_scheduler_is_bad_input(trials, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT", 0.2)
    with pytest.raises(InputError, match="no Dask scheduler answers"):
        run_study(trials, scheduler=f"tcp://127.0.0.1:{free_port()}")


def test_the_command_reports_a_failed_case_beside_a_good_one(tmp_path, monkeypatch, capsys):
    words = ["study", "duffing", "--filter", "ekf", "--runs", 2, "--workers", 1, "--report", tmp_path / "study.html"]
    status, out, _ = command(monkeypatch, capsys, *words, "--sweep", "parameters.alpha.truth=-300,3", "--json")
    study = json.loads(out)
    assert (status, study["format"], [case["completed"] for case in study["cases"]]) == (0, 1, [0, 2])
    assert study["cases"][1]["history"] is None
    page = (tmp_path / "study.html").read_text(encoding="utf-8")
    assert "no longer a finite number" in page
    assert "Cumulative sampling variance" in page
    assert f"{study['cases'][1]['parameters']['k']['rmse']:.3g}" in page


def test_the_command_exits_2_when_the_same_mistake_fails_every_run(monkeypatch, capsys):
    status, out, err = command(monkeypatch, capsys, "study", "duffing", "--workers", 1, "--duration", -1)
    assert (status, out, "The duration is -1" in err) == (2, "", True)
