"""Rerun the papers' examples, and print the tables of docs/methods/papers.md."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
from pathlib import Path

from benchmarks.papers import bank, el_centro, load_tests, monte_carlo, transversal
from daq.errors import InputError

PAPERS = {
    "transversal": transversal,
    "monte_carlo": monte_carlo,
    "bank": bank,
    "load_tests": load_tests,
    "el_centro": el_centro,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=f"any of {', '.join(PAPERS)}; all by default")
    parser.add_argument("--runs", type=int, metavar="N", help="runs per case, in place of each paper's own number")
    parser.add_argument("--el-centro", type=Path, metavar="FILE", help="El Centro 1940 N-S; in g, unless it says")
    options = parser.parse_args()
    if unknown := [name for name in options.papers if name not in PAPERS]:
        parser.error(f"there is no paper '{unknown[0]}'. Choose from {', '.join(PAPERS)}.")
    if options.runs is not None and options.runs < 2:
        parser.error("a variance among runs needs two of them. Give --runs 2 or more.")
    try:
        motion = options.el_centro and el_centro.checked_motion(options.el_centro)
        for name in dict.fromkeys(options.papers or PAPERS):
            paper = PAPERS[name]
            runs = options.runs or paper.RUNS
            print(f"## {name}: {paper.__doc__}\n", flush=True)
            if paper is el_centro and not motion:
                print("Skipped: the record is not part of shakeid. Name a copy with --el-centro FILE.\n")
                continue
            for table in paper.tables(runs, motion) if paper is el_centro else paper.tables(runs):
                print(f"{table.title}, {runs} runs:\n\n{table.markdown()}\n", flush=True)
    except InputError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
