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
