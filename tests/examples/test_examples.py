import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from shakeid import load_rig
from tests.pages import PATIENCE, free_port

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_own_loop_finds_the_springs():
    command = [sys.executable, "-X", "utf8", EXAMPLES / "own_loop.py"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=2 * PATIENCE, check=True)
    springs = re.findall(r"([\d.]+) ±", done.stdout.splitlines()[-1])
    assert list(map(float, springs)) == pytest.approx([3000, 2800, 2600], rel=0.01)


def test_plot_stream_follows_a_real_run(tmp_path):
    pytest.importorskip("matplotlib")
    address, script = f"tcp://127.0.0.1:{free_port()}", EXAMPLES / "plot_stream.py"
    assert not re.search(r"(import|from) shakeid", script.read_text(encoding="utf-8"))
    options = {"stdout": subprocess.PIPE, "text": True, "env": os.environ | {"MPLBACKEND": "Agg"}}
    with subprocess.Popen([sys.executable, script, address, tmp_path / "plot.png"], **options) as plotter:
        try:
            assert address in plotter.stdout.readline()
            words = ["demo", "--no-view", "--duration", "4", "--speed", "2", "--publish", address, "--json"]
            run = subprocess.run([sys.executable, "-m", "shakeid", *words], **options, timeout=2 * PATIENCE, check=True)
            printed = plotter.communicate(timeout=PATIENCE)[0]
        finally:
            plotter.kill()
    mean = json.loads(run.stdout)["filters"]["ekf"]["parameters"]["k1"]["mean"]
    assert f"k1 (ekf): {mean / load_rig('demo').model.parameters[0].guess:.4f} times" in printed
    assert (tmp_path / "plot.png").stat().st_size > 5000


def test_a_frame_from_opensees_is_identified_from_opensees_own_response(tmp_path):
    if subprocess.run([sys.executable, "-c", "import openseespy.opensees"], capture_output=True).returncode:
        pytest.skip("OpenSeesPy, or the system's LAPACK that it needs, is not installed")
    command = [sys.executable, EXAMPLES / "opensees_frame.py", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=2 * PATIENCE, check=True)
    rows = re.findall(r"^(\S+) +([\d.]+) +([\d.]+)$", done.stdout, re.MULTILINE)
    assert [name for name, *_ in rows][3:] == ["beams", "a", "b", "f1,Hz", "f2,Hz", "f3,Hz"]
    for name, found, true in rows:
        assert float(found) == pytest.approx(float(true), rel=0.02 if name in ("a", "b") else 0.002), name


def test_the_damper_is_commanded_from_the_estimates_and_does_not_spoil_them():
    command = [sys.executable, EXAMPLES / "damper_loop.py", "10"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=3 * PATIENCE, check=True)
    off, on = map(float, re.findall(r"([\d.]+) mm", done.stdout))
    assert on < 0.8 * off
    assert float(re.search(r"median ([\d.]+) ms", done.stdout)[1]) > 0
    assert float(re.search(r"k1: (\d+)", done.stdout)[1]) == pytest.approx(2900, rel=0.02)
