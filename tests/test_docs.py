"""The manual's links lead somewhere, and its examples run."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import shakeid

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    text = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in text] == []


def test_the_tutorial_up_to_the_live_run(tmp_path):
    (tmp_path / "my_frame.yaml").write_text(blocks("tutorial.md", "yaml")[0], encoding="utf-8")
    for line in "".join(blocks("tutorial.md", "console")[:-1]).splitlines():
        command = [sys.executable, "-m", *shlex.split(line)]
        done = subprocess.run(
            command, cwd=tmp_path, capture_output=True, env=os.environ | {"COLUMNS": "120"}, check=False
        )
        assert done.returncode == 0, done.stderr
    assert float(re.search(rb"k2 +(\S+)", done.stdout)[1]) == pytest.approx(2923.7, rel=0.001)
    assert (tmp_path / "trial.html").exists()


def test_the_reference_s_rigs_load(tmp_path):
    for text, channels in zip(blocks("rig-file.md", "yaml"), (3, 2), strict=False):
        (tmp_path / "rig.yaml").write_text(text, encoding="utf-8")
        assert len(shakeid.load_rig(tmp_path / "rig.yaml").channels) == channels


def test_the_library_example(capsys):
    exec(blocks("results.md", "python")[0], {})
    assert capsys.readouterr().out.split()[:2] == ["0.0", "3500.0"]  # at rest, it keeps its guess
