"""Follows the tutorial and the guides as a reader would, each in an empty folder: guides.py [PAGE...]

It runs whichever `shakeid`, `python` and `pip` are on PATH. What it does with a fenced block depends on the block:

- one announced by "Save this as `NAME`" is saved;
- `console` lines are run, and `python` blocks are run as a notebook's cells;
- `text` lines must each begin some line of what was last printed.
"""

import math
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
PATIENCE = 600  # s for one command, compiling included
TOLERANCE = 0.05  # processors round differently, and a filter's sd magnify that


def agrees(quoted, printed):
    """Whether two words are the same, or are numbers within the tolerance or the quoted one's last digit."""
    try:
        numbers = [float(word.replace("−", "-")) for word in (quoted, printed)]
    except ValueError:
        return quoted == printed
    digit = 10.0 ** -len(quoted.partition(".")[2])
    return math.isclose(*numbers, rel_tol=TOLERANCE, abs_tol=1.01 * digit if abs(numbers[0]) > 9 * digit else 0)


def is_among(line, output):
    words = line.split()
    return any(
        len(printed) >= len(words) and all(map(agrees, words, printed))
        for printed in map(str.split, output.split("\n"))
    )


def run(command, folder):
    environment = os.environ | {"COLUMNS": "120", "PYTHONUTF8": "1", "MPLBACKEND": "Agg"}
    options = {"cwd": folder, "env": environment, "stdin": subprocess.DEVNULL, "timeout": PATIENCE}
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False, **options)
    if done.returncode:
        sys.exit(f"{shlex.join(command)} ended with status {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


def follow(page, folder):
    text, cells, output = page.read_text(encoding="utf-8"), "", ""
    if "```console" not in text or not re.search(r"!\[.*\]\(.*\)\s*\Z", text):
        sys.exit(f"{page.name} must have a command to run, and end in a picture.")
    for before, language, block in re.findall(r"(.*?)```(\w+)\n(.*?)```", text, re.DOTALL):
        if saved := re.search(r"Save (?:this|it) as `(.*?)`", before):
            (folder / saved[1]).write_text(block, encoding="utf-8")
        elif language == "console":
            for line in block.splitlines():
                print(f"{page.name}: {line}", flush=True)
                command, _, target = line.partition(" > ")
                output = run(shlex.split(command), folder)
                if target:
                    (folder / target).write_text(output, encoding="utf-8")
        elif language == "python":
            cells += block
            output = run(["python", "-c", cells], folder)
        elif missing := [line for line in block.splitlines() if not is_among(line, output)]:
            sys.exit(f"{page.name} quotes {missing}, but the output is:\n{output}")
    for name in re.findall(r'(?:--report |savefig\(")([\w.]+)', text):
        if not (folder / name).is_file():
            sys.exit(f"{page.name} did not make {name}.")


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:] or [DOCS / "tutorial.md", *sorted(DOCS.glob("guides/*.md"))]):
        with tempfile.TemporaryDirectory() as folder:
            follow(page, Path(folder))
