"""Score trees and points scores beside policytree: python benchmarks/small_rules.py [PART ...]

The designs and the regret are those of decisions.py. Our time is that of the fit and of simplifying it.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from decisions import fit_ours, regret_of, results, show
from peers import is_installed, policytree_arms
from trials import Trial

PARTS = ("modest", "risk_1500", "risk_6000", "structures")
TUNING = ("further", "risk_tuning")  # on which the constants of the search were set
METHODS = ("full rule", "tree", "points", "policytree")


def score(method: str, part: str, cell: str, draw: int, make: Callable[[int], Trial]) -> dict[str, Any]:
    trial = make(draw)
    if method == "policytree":
        arms, seconds = policytree_arms(trial, draw)
    else:
        start, fit = time.perf_counter(), fit_ours("default", trial)
        arms = (fit if method == "full rule" else fit.simplify(method)).recommend(trial.new)
        seconds = time.perf_counter() - start
    return {"part": part, "cell": cell, "draw": draw, "regret": regret_of(arms, trial), "seconds": seconds}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"from {', '.join(PARTS + TUNING)}")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--folder", type=Path, default=Path("studies/small-rules"))
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    methods = [method for method in arguments.methods if method != "policytree" or is_installed(method)]
    if len(methods) < len(arguments.methods):
        print("policytree is left out, as it is not installed in R.")
    for part in arguments.parts or PARTS:
        own = [method for method in methods if method != "points" or part != "structures"]  # which has several arms
        found = pd.concat([results(method, part, arguments.folder, arguments.jobs, score) for method in own])
        print(f"\n## {part}")
        show(found, "regret")
        show(found, "seconds")


if __name__ == "__main__":
    main()
