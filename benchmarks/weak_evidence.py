"""Score patients' intervals and the graded advice by the truth: python benchmarks/weak_evidence.py [PART ...]

The draws are those of decisions.py, whose --folder supplies grf's intervals. To follow the advice is to apply the rule
if it is graded "shown" or "likely", and otherwise to give everyone the arm that the advice names.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from decisions import OURS, PARTS, Part, cells, fit_ours, interval_record, regret_of, results
from peers import is_installed
from risk_trials import RiskCell
from trials import MODEST, Answer, Cell, Trial, clinical, mothers, normal

from itrstat._api.fit import analysis_of
from itrstat._report.facts import facts_of

# In the first two no rule beats the best arm, and in the second the effect still varies.
GRADES = {
    "constant, 0": Cell("constant", 0, 0.0, 600, normal(5)),
    "constant, 0.15, confounded": Cell("constant", 0, 0.15, 600, clinical, confounding=0.8),
    "0/1, no effect": RiskCell("no effect", 1500),
    "0/1, a constant difference": RiskCell("constant difference", 1500),
    "varies from 0 upwards": Cell("step", 0.4, 0.4 * np.sqrt(0.3085 / 0.6915), 600, normal(5)),
    "linear, sd 0.4 about 0": Cell("one covariate", 0.4, 0.0, 600, normal(5)),
    "dense line, sd 0.4 about 0": Cell("dense line", 0.4, 0.0, 600, normal(5)),
}
TUNING = {
    f"{name}, {kind}": Cell(cell.shape, cell.sd, covariates=covariates)
    for name, cell in MODEST.items()
    for kind, covariates in (("clinical", clinical), ("mothers", mothers), ("normal", normal(10)))
}
PARTS.update(grades=Part(cells(GRADES), 200), weak_tuning=Part(cells(TUNING), 16))
REPORTED = ("modest", "risk_1500", "risk_6000", "risk_times", "grades")


def score(name: str, part: str, cell: str, draw: int, make: Callable[[int], Trial], advice: bool) -> dict[str, Any]:
    trial = make(draw)
    fit = fit_ours(name.split()[0], trial)
    analysis, table = analysis_of(fit), fit.predict(trial.new, interval=True)
    answer = Answer(table["estimate"].to_numpy(), 0.0, (table["conf_low"].to_numpy(), table["conf_high"].to_numpy()))
    regret = regret_of(fit.recommend(trial.new), trial)
    record = {"part": part, "cell": cell, "draw": draw, "regret": regret, "shrunk": analysis.estimate.is_shrunk}
    if advice:
        facts = facts_of(analysis)
        tailors = facts.grade in ("shown", "likely")
        record |= {"shown": facts.grade == "shown", "shown or likely": tailors}
        record["advice's regret"] = regret if tailors else regret_of(facts.advised_arm, trial)
    return record | interval_record(answer, trial)


def show(found: pd.DataFrame, per: int) -> None:
    """Widths are medians over the draws in which our fit is shrunk, and the rest are means over all."""
    widths = [name for name in found if "width" in name]
    found = found.drop(columns=["part", "draw", "method"]).astype({"shrunk": float})
    found[widths] = found[widths].where(found["shrunk"] > 0)
    if "advice's regret" in found:
        found["advice's regret"] *= per
    how = {name: "median" if name in widths else "mean" for name in found if name != "cell"}
    table = pd.concat([found, found.assign(cell="**all**")]).groupby("cell", sort=False).agg(how)
    print(f"\n| cell | {' | '.join(table)} |\n{'|---' * (1 + table.shape[1])}|")
    print(
        "\n".join(f"| {cell} | {' | '.join(f'{v:.4f}' for v in row)} |" for cell, row in table.iterrows()), flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", default=REPORTED, help=f"from {', '.join(PARTS)}")
    parser.add_argument("--method", choices=OURS, default="default")
    parser.add_argument("--no-advice", action="store_true", help="leave out the summary, which takes five more fits")
    parser.add_argument("--folder", type=Path, default=Path("studies/decisions"))
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    name = f"{arguments.method} {'intervals' if arguments.no_advice else 'advice'}"
    for part in arguments.parts:
        found = results(name, part, arguments.folder, arguments.jobs, partial(score, advice=not arguments.no_advice))
        if part in REPORTED and part != "grades" and is_installed("grf"):
            forest = results("grf", part, arguments.folder, arguments.jobs)
            found = found.assign(**{"grf covered": forest["covered"], "grf's width": forest["width"]})
        print(f"\n## {part}")
        show(found, PARTS[part].per)


if __name__ == "__main__":
    main()
