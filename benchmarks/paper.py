"""The paper's simulation study: our default, the method as published, and CAL; and under strong confounding."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from intervals import BOWL
from results import ROOT, Run
from scipy.special import expit

from itrstat import simulate

RIGHT_BASELINE = "~ x1 + x2 + x3 + x4 + I((x1 - x3) ** 2)"
CONFOUNDED = replace(
    BOWL,
    covariates=lambda random, n: random.uniform(-np.sqrt(3), np.sqrt(3), (n, 4)),
    propensity=lambda x: expit(0.85 * (x[:, 0] - x[:, 2])),  # from 0.05 to 0.95
    baseline=lambda x: 1 + 2 * x[:, 0] - x[:, 1] + 0.5 * (x[:, 0] - x[:, 2]) ** 2,
    noise_sd=1.0,
    cases={
        "baseline wrong": {"propensity": "logistic", "baseline": "constant"},
        "propensity wrong": {"propensity": "constant", "baseline": RIGHT_BASELINE},
        "propensity wrong, auto": {"propensity": "constant", "baseline": "auto"},
        "both wrong": {"propensity": "constant", "baseline": "constant"},
    },
)


def study(run: Run, designs: Any, replicates: int, **options: Any) -> simulate.Study:
    checkpoint = run.file("default", "study.jsonl")
    return simulate.run(designs, replicates=run.count(replicates), n_jobs=run.jobs, checkpoint=checkpoint, **options)


def keep(run: Run, *studies: simulate.Study) -> None:
    run.keep("simulation-table", pd.concat([one.table for one in studies]))


def efficient(run: Run) -> None:
    keep(run, found := study(run, range(1, 7), 1000, cases=["I", "II", "III", "IV", "auto"]))
    if run.scale == 1:
        found.plot().savefig(ROOT / "docs" / "images" / "simulations.png", dpi=80)


def published(run: Run) -> None:
    given = (([1, 2, 4, 5], 1000, "I"), ([3, 6], 300, "I"), (1, 1000, "IV"))
    keep(run, *(study(run, designs, count, cases=case, methods="paper") for designs, count, case in given))


def competitors(run: Run) -> None:
    keep(run, *(study(run, *given, cases="I", methods=["cal", "cal_dr"]) for given in ((1, 500), ([3, 6], 100))))


def confounding(run: Run) -> None:
    designs = {"U-shaped": CONFOUNDED, "monotone": replace(CONFOUNDED, curve=lambda t: t + np.sin(t))}
    keep(run, study(run, designs, 200, n=5000))


PARTS = {part.__name__: part for part in (efficient, published, competitors, confounding)}
