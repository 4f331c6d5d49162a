"""What differs between systems, tested on each."""

import os
import pickle
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import psutil
import pytest

from daq.clock import unix_time
from daq.errors import InputError
from estimator.compiler import cache
from shakeid import load_rig
from shakeid.analysis.study.plan import plan_study
from shakeid.analysis.study.trial import packed
from shakeid.output.files import Outputs
from tests.shakeid.live.lab import is_running, wait_for

ON_A_SPARE_CORE = """
import os, sys
from pathlib import Path
from estimator.compiler import cache

os.sched_getaffinity = lambda _: {0, 1}
with cache._other_processes("trial", Path(sys.argv[1]), ["endless"]):
    pass
"""
ENDLESS = """
import os, pathlib, time

pathlib.Path(__file__).with_name(f"{os.getpid()}.pid").touch()
time.sleep(600)
"""


@pytest.fixture
def locked(tmp_path, monkeypatch):
    """A folder that refuses new files as Windows' permissions do: `os.access` still calls it writable."""
    (folder := tmp_path / "locked").mkdir()
    opener, attempts = os.open, []

    def refusing(path, *arguments, **options):
        if folder in (Path(path), *Path(path).parents):
            attempts.append(path)
            assert len(attempts) < 10, "it would retry for ever"
            raise PermissionError(13, "Permission denied")
        return opener(path, *arguments, **options)

    monkeypatch.setattr(os, "open", refusing)
    return folder


def test_an_unwritable_folder_is_refused_at_once(locked):
    with pytest.raises(InputError, match="cannot be written"):
        Outputs(load_rig("frame"), ["ekf"], locked / "e.csv", None)


def test_an_unwritable_kernel_cache_gives_way_to_a_private_one_at_once(locked, monkeypatch):
    monkeypatch.setenv(cache.CACHE_VARIABLE, str(locked))
    with cache._locked_folder("shakeid_trial") as folder:
        assert locked not in folder.parents


def test_a_compiler_on_a_spare_core_ends_with_the_process_that_started_it(tmp_path):
    (tmp_path / "endless.py").write_text(ENDLESS, encoding="utf-8")
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", ON_A_SPARE_CORE, tmp_path], **pipes) as parent:
        try:
            compiler = psutil.Process(int(wait_for(lambda: next(tmp_path.glob("*.pid"), None)).stem))
        finally:
            parent.kill()
    wait_for(lambda: not is_running(compiler))


def test_the_clock_for_latency_is_unix_time_in_fine_steps():
    assert unix_time() == pytest.approx(time.time(), abs=5)
    assert len({unix_time() for _ in range(1000)}) > 20


def test_a_trial_reaches_a_cluster_with_no_path_of_the_clients_kind():
    (trial,) = plan_study(load_rig("duffing"), runs=1, filters=["ekf"])
    sent = packed(replace(trial, files=(PureWindowsPath(r"runs\a.csv"),)))
    assert b"WindowsPath" not in sent and b"PosixPath" not in sent
    assert pickle.loads(sent) == replace(trial, files=(Path("runs", "a.csv"),))
