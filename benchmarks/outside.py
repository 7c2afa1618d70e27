"""Benchmarks that others designed. Each generator is written from its authors' formulas.

Two of them need the authors' data, in the folder that is given as --data:

benchtm_scenarios.csv, benchtm_covariates.csv.gz
    `scen_param` and `X_large_pop`, or some thousands of its rows, from the R package benchtm (Sun and others 2024),
    at https://github.com/Sophie-Sun/benchtm.
rekkas_scenarios.csv
    data/processed/analysisIds.csv from https://github.com/rekkasa/arekkas_HteSimulation_BMC_2021 (Rekkas and others
    2023). Columns named median_*, if there are any, are taken as their methods' median RMSEs.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from risk_trials import restricted_mean
from scipy.special import expit, ndtr
from trials import POPULATION, Array, acic_covariates, by_arm, population, shipped, weibull, with_noise, yes_or_no

from itrstat.simulate import Scenario

read = cache(pd.read_csv)


@dataclass(frozen=True)
class Acic:
    """A setting of ACIC 2016. Its 4,802 patients are split at random into a study and those who are scored."""

    setting: int
    n: int = 4000

    def __call__(self, random: Generator) -> Scenario:
        rows = read(shipped("causallib", f"datasets/data/acic_challenge_2016/zymu_{self.setting}.csv"))
        data = acic_covariates().assign(a=rows["z"], y=rows["y1"].where(rows["z"] == 1, rows["y0"]))
        data = pd.get_dummies(data, drop_first=True, dtype=float)
        means, order = rows[["mu0", "mu1"]].set_axis([0, 1], axis=1), random.permutation(len(data))

        def draw(rng: Generator, n: int) -> tuple[pd.DataFrame, pd.DataFrame]:
            part = order[: self.n] if n == self.n else order[self.n :]
            return data.iloc[part], means.iloc[part]

        # A rare column can be constant in the study's rows, or repeat another there.
        study = data.iloc[order[: self.n]].drop(columns=["a", "y"])
        is_new = np.abs(np.diag(np.linalg.qr(study - study.mean(), mode="r"))) > 1e-6
        return Scenario(draw, formula=f"y ~ {' + '.join(study.columns[is_new])}", treatment="a")


# Each of benchtm's four shapes, as its prognostic and its predictive part.
BENCHTM_SHAPES = {
    "a smooth step": lambda x: (0.5 * (x.X1 == "Y") + x.X11, ndtr(20 * (x.X11 - 0.5))),
    "a line": lambda x: (x.X14 - (x.X8 == "N"), x.X14),
    "both of two": lambda x: ((x.X1 == "N") - 0.5 * x.X17, (x.X14 > 0.25) & (x.X1 == "N")),
    "either of two": lambda x: (x.X11 - x.X14, (x.X14 > 0.3) | (x.X4 == "Y")),
}
BASE_HAZARD, DAYS, DISPERSION = 0.0002, 1500, 4.8


@dataclass(frozen=True)
class Benchtm:
    """On the outcome's link, the mean is scale prognostic + A (b0 + b1 predictive). The cost is the average effect."""

    covariates: Path
    kind: str
    shape: str
    scale: float
    b0: float
    b1: float
    n: int = 500

    def __call__(self, random: Generator) -> Scenario:
        x, options = read(self.covariates), dict[str, Any]()
        prognostic, predictive = BENCHTM_SHAPES[self.shape](x)
        link = by_arm(self.scale * prognostic, self.b0 + self.b1 * predictive)
        if self.kind == "continuous":
            means, outcome = link, with_noise(link)
        elif self.kind == "binary":
            means, outcome = expit(link), yes_or_no(expit(link))
        elif self.kind == "count":
            means, odds, options = np.exp(link), DISPERSION / (DISPERSION + np.exp(link)), {"family": "count"}
            outcome = lambda rng, given: {"y": rng.negative_binomial(DISPERSION, odds[given])}  # noqa: E731
        else:
            hazards, options = BASE_HAZARD * np.exp(link), {"event": "event", "horizon": DAYS}
            means, outcome = restricted_mean(hazards, 1, DAYS), weibull(hazards, 1, benchtm_losses)
        return population(x, means, 0.0, outcome, propensity=0.5, cost=np.diff(means).mean(), **options)


def benchtm_losses(random: Generator, given: Array) -> Array:
    """One in twenty leaves within 1,000 days, and the rest within the next 1,000."""
    n = len(given[0])
    return 1000 * np.where(random.random(n) < 0.05, random.random(n), 1 + random.beta(1, 1.5, n))


def benchtm(kind: str, folder: Path) -> dict[str, Benchtm]:
    """The four shapes, with no modifier and at the strengths 1 and 2."""
    rows = read(folder / "benchtm_scenarios.csv").query("type == @kind and b1_rel in (0, 1, 2)")
    shapes, covariates = (
        dict(zip(rows["pred"].unique(), BENCHTM_SHAPES, strict=True)),
        folder / "benchtm_covariates.csv.gz",
    )
    return {
        f"{shapes[row.pred]}, strength {row.b1_rel:g}": Benchtm(
            covariates, kind, shapes[row.pred], float(row.prog.split("*")[0]), row.b0, row.b1
        )
        for row in rows.itertuples()
    }


@dataclass(frozen=True)
class Rekkas:
    """With the untreated log odds L, the treated risk is expit{g0 + g1 (L - c) + g2 (L - c)^2} + harm."""

    row: pd.Series
    n: int

    def __call__(self, random: Generator) -> Scenario:
        row, x = self.row, np.c_[random.standard_normal((POPULATION, 4)), random.random((POPULATION, 4)) < 0.2]
        log_odds = row.b0 + x @ row[[f"b{j}" for j in range(1, 9)]].to_numpy(float)
        quarters = {"absent": 0, "moderate-positive": 1, "strong-positive": 2, "negative": -1}[row.harm]
        harm = quarters * (0.01 if row.base == "absent" else row.averageTrueBenefit / 4)
        treated = expit(row.g0 + row.g1 * (log_odds - row.c) + row.g2 * (log_odds - row.c) ** 2) + harm
        risks = np.column_stack([expit(log_odds), treated.clip(0, 1)])
        return population(x, risks, 0.0, yes_or_no(risks), propensity=0.5, maximize=False)


def rekkas(folder: Path) -> dict[str, Rekkas]:
    """Twenty of the 648 scenarios, chosen at random once."""
    rows = read(folder / "rekkas_scenarios.csv")
    chosen = rows.iloc[np.sort(np.random.default_rng(0).choice(648, 20, replace=False))]
    return {f"scenario {row.scenario}": Rekkas(row, row.sampleSize) for _, row in chosen.iterrows()}
