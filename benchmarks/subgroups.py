"""The subgroup scenarios of Roche's bonsaiforest2 (https://github.com/openpharma/bonsaiforest2), from their formulas.

The continuous ones need benchtm's covariates: see outside.py. Errors in a hazard ratio are on the log scale.
"""

from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from outside import BENCHTM_SHAPES, read
from results import Record, Run
from scipy.special import expit, ndtri
from trials import Array, by_arm, with_noise, yes_or_no

import itrstat

REPLICATES = 500
# The shares of the patients at which each of ten normal covariates is cut into the levels a, b, c and d.
CUTS = [[0.5], [0.4], [0.2], [0.3, 0.6], [0.15, 0.3, 0.6], [0.4], [0.4], [0.2, 0.5], [0.2], [0.2, 0.5]]
# R's rnorm(25) after set.seed(5), which they scale into an interaction for each of the 25 levels.
NORMALS = np.array([
    -0.8409, 1.3844, -1.2555, 0.0701, 1.7114, -0.6029, -0.4722, -0.6354, -0.2858, 0.1381, 1.2276, -0.8018, -1.0804,
    -0.1575, -1.0718, -0.139, -0.5973, -2.184, 0.2408, -0.2594, 0.9005, 0.9419, 1.468, 0.7068, 0.819,
])  # fmt: skip
SCALE, RECRUITMENT, LOSSES, EVENTS = 0.85, 3.0, 0.02, 247  # Weibull's; years; a rate; at which the trial stops
HORIZON_AT = 0.95  # the quantile of the times up to which they take the average hazard ratio
POWER = 1 + ndtri(0.9) / ndtri(0.975)  # times benchtm's average effect, for a power of 90% in place of 50%


@dataclass(frozen=True)
class Survival:
    scenario: int
    n: int = 1000

    def covariates(self, random: Generator, n: int) -> pd.DataFrame:
        correlation = np.eye(10)
        correlation[5:8, 5:8], correlation[8:, 8:] = 0.25 + 0.75 * np.eye(3), 0.5 + 0.5 * np.eye(2)
        z = random.multivariate_normal(np.zeros(10), correlation, n)
        levels = np.array(list("abcd"))
        return pd.DataFrame({f"x{j + 1}": levels[np.searchsorted(ndtri(own), z[:, j])] for j, own in enumerate(CUTS)})

    def log_hazards(self, x: pd.DataFrame) -> Array:
        """[row, arm]. The cumulative hazard at t is exp(log hazard) t^(1 / SCALE)."""
        untreated = -2 / SCALE + np.log(0.7) * (x["x4"] == "c") + np.log(1.5) * (x["x6"] == "b")
        effect = {
            1: np.log(0.66),
            2: np.where(x["x4"] == "a", 0, np.log(0.66 * 0.8)),
            3: flags(x) @ NORMALS * 0.15,
            4: flags(x) @ NORMALS * 0.3,
        }[self.scenario]
        return np.column_stack([untreated, untreated + effect])

    def study(self, random: Generator) -> tuple[pd.DataFrame, dict[str, object]]:
        x, a = self.covariates(random, self.n), random.permutation(self.n) % 2
        time = random.exponential(np.exp(-self.log_hazards(x)[np.arange(self.n), a])) ** SCALE
        loss, entry = random.exponential(1 / LOSSES, self.n), random.uniform(0, RECRUITMENT, self.n)
        stop = np.sort((entry + time)[time <= loss])[EVENTS - 1]
        end = np.minimum(loss, np.maximum(stop - entry, 0))
        data = x.assign(a=a, y=np.minimum(time, end), event=1 * (time <= end))
        return data, {"event": "event", "horizon": float(data["y"].quantile(HORIZON_AT))}

    @cache  # noqa: B019 - there are only four
    def truth(self) -> Array:
        """Each subgroup's log average hazard ratio: the odds that a treated patient has the event before another."""
        random = np.random.default_rng(0)
        horizon, x = self.study(random)[1]["horizon"], self.covariates(random, 200_000)
        members, times = flags(x), np.linspace(0, horizon, 41)  # type: ignore[call-overload]
        rates = np.exp(self.log_hazards(x)).T
        untreated, treated = (members.T @ np.exp(-np.outer(own, times ** (1 / SCALE))) for own in rates)

        def first(own: Array, other: Array) -> Array:
            return (-np.diff(own) * (other[:, 1:] + other[:, :-1])).sum(axis=1)

        return np.log(first(treated, untreated) / first(untreated, treated))


@dataclass(frozen=True)
class Continuous:
    """benchtm's first shape, of which the analyst sees seven covariates, each cut into levels."""

    folder: Path
    strength: int
    n: int = 500

    @cache  # noqa: B019 - there are only three
    def population(self) -> tuple[pd.DataFrame, Array, Array]:
        x = read(self.folder / "benchtm_covariates.csv.gz")
        row = read(self.folder / "benchtm_scenarios.csv").query("type == 'continuous' and b1_rel == @self.strength")
        prognostic, predictive = BENCHTM_SHAPES["a smooth step"](x)
        effect = row["b0"].iloc[0] + row["b1"].iloc[0] * predictive
        cuts = {"X11": [0.4615385], "X14": [0.2478632, 0.3333833], "X17": [0.5888801]}
        # The covariates may have been rounded, so a value that ties with a cut has a little room.
        seen = {name: np.array(list("abc"))[np.searchsorted(own, x[name] - 5e-5)] for name, own in cuts.items()}
        untreated = float(row["prog"].iloc[0].split("*")[0]) * prognostic.to_numpy()
        return x[["X1", "X2", "X4", "X8"]].assign(**seen), untreated, (effect + (POWER - 1) * effect.mean()).to_numpy()

    def study(self, random: Generator) -> tuple[pd.DataFrame, dict[str, object]]:
        x, untreated, effect = self.population()
        rows, a = random.choice(len(x), self.n, replace=False), np.arange(self.n) % 2
        y = untreated[rows] + a * effect[rows] + random.standard_normal(self.n)
        return x.iloc[rows].reset_index(drop=True).assign(a=a, y=y), {}

    def truth(self) -> Array:
        x, _, effect = self.population()
        return effect @ flags(x) / flags(x).sum(axis=0)


@dataclass(frozen=True)
class Tuning:
    """Eight factors of two to four levels. The effect departs from its mean at one level, in three factors or in all.

    Its standard deviation is twice the standard error of the average effect, where it is hardest to judge.
    """

    modifiers: int
    is_binary: bool
    n: int = 800

    @cache  # noqa: B019 - there are only six
    def population(self) -> tuple[pd.DataFrame, Array]:
        random = np.random.default_rng(self.modifiers)
        shares = [random.dirichlet(np.full(2 + j % 3, 8.0)) for j in range(8)]
        x = pd.DataFrame({f"x{j}": random.choice(list("abcd")[: len(p)], 50_000, p=p) for j, p in enumerate(shares)})
        some = flags(x.iloc[:, : self.modifiers])
        varying = 1.0 * (x["x1"] == "a") if self.modifiers == 1 else some @ random.standard_normal(some.shape[1])
        size = 2 * 2 / np.sqrt(self.n) * (2.2 if self.is_binary else 1)
        link = by_arm(0.6 * (x["x3"] == "b") - 0.8, size * (1 + (varying - varying.mean()) / varying.std()))
        return x, expit(link) if self.is_binary else link

    def study(self, random: Generator) -> tuple[pd.DataFrame, dict[str, object]]:
        (x, means), a = self.population(), np.arange(self.n) % 2
        rows = random.choice(len(x), self.n)
        outcome = (yes_or_no if self.is_binary else with_noise)(means)(random, (rows, a))  # type: ignore[arg-type]
        return x.iloc[rows].reset_index(drop=True).assign(a=a, **outcome), {}

    def truth(self) -> Array:
        x, means = self.population()
        return np.diff(means)[:, 0] @ flags(x) / flags(x).sum(axis=0)


Design = Survival | Continuous | Tuning


def flags(x: pd.DataFrame) -> Array:
    return pd.get_dummies(x).to_numpy(float)


def replicate(design: Design, random: Generator) -> Record:
    data, options = design.study(random)
    names = [name for name in data if name not in ("a", "y", "event")]
    fit = itrstat.fit(f"y ~ {' + '.join(names)}", data, treatment="a", propensity=0.5, **options)  # type: ignore[arg-type]
    table = itrstat.inference.subgroups(fit, by=names, scale="hazard" if options else "difference").table
    found: Record = {}
    for kind, columns in (
        ("own", ["estimate", "conf_low", "conf_high"]),
        ("shrunk", ["shrunk", "shrunk_low", "shrunk_high"]),
    ):
        estimate, low, high = (np.log(table[columns]) if options else table[columns]).to_numpy().T - design.truth()
        found |= {f"{kind} error {k}": error for k, error in enumerate(estimate)}
        found |= {f"{kind} covers {k}": covers for k, covers in enumerate((low <= 0) & (high >= 0))}
    return found


def measure(run: Run, designs: dict[str, Design]) -> None:
    rows = []
    for name, design in designs.items():
        found = run.repeat(name, partial(replicate, design), REPLICATES)
        for kind in ("own", "shrunk"):
            squares, covers = found.filter(like=f"{kind} error") ** 2, 100 * found.filter(like=f"{kind} covers").mean()
            rmse = np.sqrt(squares.mean())
            error = (squares / (2 * rmse)).mean(axis=1).sem()  # by the delta method
            rows.append((name, kind, rmse.mean(), error, rmse.max(), covers.mean(), covers.min()))
    columns = ["design", "estimate", "rmse", "rmse_mcse", "worst_rmse", "coverage", "worst_coverage"]
    run.keep("subgroups", pd.DataFrame(rows, columns=columns))


PARTS = {
    "subgroups_survival": lambda run: measure(run, {f"survival {k}": Survival(k) for k in (1, 2, 3, 4)}),
    "subgroups_continuous": lambda run: measure(
        run, {f"continuous {k + 1}": Continuous(run.data, k) for k in range(3)}
    ),
}
TUNING = {
    "subgroups_tuning": lambda run: measure(
        run, {f"{kind}, {k} modifiers": Tuning(k, kind == "yes/no") for kind in ("number", "yes/no") for k in (1, 3, 8)}
    )
}
