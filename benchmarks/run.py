"""Remake the manual's figures: python benchmarks/run.py [PART ...]

Each part puts its results in the CSV files of docs/validation. The manual's numbers, tables and pictures are then made
from those. Finished replicates are kept in --folder, so a run resumes. After changing the estimator, delete our
methods' folders there, and keep the peers'. A peer that is not installed keeps the rows that it has in the CSV files.
"""

import argparse
import warnings
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

import figures
import pages
from results import Run

import itrstat

MODULES = (
    "decisions",
    "one_model",
    "outcome_kinds",
    "harms",
    "subgroups",
    "regimes",
    "paper",
    "intervals",
    "benefit",
    "covariate_kinds",
    "clinic",
    "false_alarms",
    "departures",
    "planning",
    "speed",
)


def parts_called(kind: str) -> dict[str, Callable[[Run], None]]:
    return {name: part for module in MODULES for name, part in getattr(import_module(module), kind, {}).items()}


def main() -> None:
    usual, tuning = parts_called("PARTS"), parts_called("TUNING")
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help=f"from {', '.join(usual)}, which are the default; or {', '.join(tuning)}",
    )
    parser.add_argument("--methods", nargs="+", help="of a comparison, only these, such as default")
    parser.add_argument("--data", type=Path, default=Path("data"), help="for benchtm and rekkas: see outside.py")
    parser.add_argument("--folder", type=Path, default=Path("studies"))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument(
        "--scale", type=float, default=1.0, help="a share of the replicates, for a look that is not kept"
    )
    parser.add_argument(
        "--pages", action="store_true", help="run nothing, and only remake the manual from the CSV files"
    )
    given = parser.parse_args()
    if unknown := set(given.parts) - {*usual, *tuning}:
        parser.error(f"there is no part {', '.join(unknown)}")
    for category in (itrstat.IdentificationWarning, itrstat.ExtrapolationWarning, itrstat.DiscreteIndexWarning):
        warnings.simplefilter("ignore", category)
    for name in () if given.pages else given.parts or usual:
        print(f"\n## {name}", flush=True)
        try:
            (usual | tuning)[name](Run(name, given.folder, given.data, given.methods, given.jobs, given.scale))
        except (FileNotFoundError, itrstat.DependencyError) as error:
            print(f"Not run, so its earlier results stand: {error}")
    pages.rewrite()
    figures.draw()


if __name__ == "__main__":
    main()
