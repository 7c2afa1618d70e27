"""Studies of several decisions between the arms 0 and 1, whose best regime is known.

A design draws patients, and returns their course under any arms: a table with the covariates, and for each stage k
the chance `pk` of arm 1, whether the decision is faced (`ek`) and the `bestk` arm; then the `mean` outcome and `y`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit
from trials import Array

import itrstat

Course = Callable[[Sequence[Array]], pd.DataFrame]
NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(61)
BASELINE = ("x1", "x2", "x3", "x4", "x5")


@dataclass(frozen=True, kw_only=True)
class Staged:
    covariates: Sequence[Sequence[str]]  # for each stage
    n: int = 1000
    draws: int = 30

    def patients(self, random: Generator, n: int) -> Course:
        raise NotImplementedError

    @property
    def count(self) -> int:
        return len(self.covariates)

    def stages(self, **options: Any) -> list[itrstat.Stage]:
        return [
            itrstat.Stage(f"~ {' + '.join(names)}", treatment=f"a{k}", eligible=f"e{k}" if k > 1 else None, **options)
            for k, names in enumerate(self.covariates, 1)
        ]

    def follow(self, course: Course, n: int, choose: Callable[[int, pd.DataFrame], Any]) -> pd.DataFrame:
        """The table when each stage's arms are chosen from the history so far."""
        arms = [np.zeros(n)] * self.count
        for k in range(1, self.count + 1):
            so_far = course(arms)
            arms[k - 1] = so_far[f"e{k}"].to_numpy() * np.nan_to_num(np.asarray(choose(k, so_far), dtype=float))
        return course(arms)

    def study(self, random: Generator) -> pd.DataFrame:
        """What an analyst could have: the chances of each arm, but none of the truth about the outcome."""
        table = self.follow(self.patients(random, self.n), self.n, lambda k, one: random.random(self.n) < one[f"p{k}"])
        return table.drop(columns=[name for name in table if name.startswith(("best", "mean"))])


def table_of(columns: dict[str, Any], arms: Sequence[Array]) -> pd.DataFrame:
    table = pd.DataFrame(
        {f"{name}{k}": usual for k in range(1, len(arms) + 1) for name, usual in (("e", 1), ("p", 0.5))} | columns
    )
    return table.assign(**{f"a{k}": pd.Series(arm).where(table[f"e{k}"] == 1) for k, arm in enumerate(arms, 1)})


@dataclass(frozen=True, kw_only=True)
class TwoStages(Staged):
    """Five normal covariates x, and after the first arm a response z. Effects take x as [covariate, row]."""

    first: Callable[[Array], Any]
    second: Callable[[Array, Array, Array], Any]  # of x, z and the first arm
    shift: Callable[[Array], Any] = lambda x: 0.3  # of z, by the first arm
    limit: float = np.inf  # of z, for facing the second decision
    confounding: float = 0.0
    covariates: Sequence[Sequence[str]] = (BASELINE, (*BASELINE, "z", "a1"))

    def mean(self, x: Array, z: Array, a1: Any, gain: Array) -> Array:
        prognosis = 0.6 * x[0] + 0.4 * np.sin(1.5 * x[1]) + 0.2 * x[2] ** 2 + 0.5 * z
        return prognosis + a1 * self.first(x) + (z < self.limit) * gain

    def patients(self, random: Generator, n: int) -> Course:
        x, (surprise, noise) = random.standard_normal((5, n)), random.standard_normal((2, n))

        def response(a1: Any, surprise: Any) -> Array:
            return 0.5 * x[0] + a1 * self.shift(x) + surprise

        def best_mean(a1: Any) -> Array:
            z = response(a1, NODES[:, None])
            return NODE_WEIGHTS @ self.mean(x, z, a1, np.maximum(self.second(x, z, a1), 0))

        best = best_mean(1) > best_mean(0)

        def course(arms: Sequence[Array]) -> pd.DataFrame:
            z = response(a1 := arms[0], surprise)
            effect = self.second(x, z, a1) + np.zeros(n)
            mean = self.mean(x, z, a1, arms[1] * effect)
            chances = {
                "p1": expit(self.confounding * (x[0] - 0.5 * x[1])),
                "p2": expit(self.confounding * (z - 0.5 * x[3])),
            }
            truth = {"best1": best, "best2": effect > 0, "mean": mean, "y": mean + noise}
            return table_of(
                {**dict(zip(BASELINE, x, strict=True)), "z": z, "e2": 1 * (z < self.limit), **chances, **truth}, arms
            )

        return course


@dataclass(frozen=True, kw_only=True)
class ManyStages(Staged):
    """A state z_k before each decision. Each wrong arm loses the size of its effect (Murphy 2003)."""

    effects: Sequence[Callable[[Array, Array], Array]]  # of x and that stage's state

    def patients(self, random: Generator, n: int) -> Course:
        x, surprises, noise = (
            random.standard_normal((3, n)),
            random.standard_normal((self.count, n)),
            random.standard_normal(n),
        )

        def course(arms: Sequence[Array]) -> pd.DataFrame:
            columns, mean, z = dict(zip(BASELINE, x, strict=False)), 0.6 * x[0] + 0.3 * x[1] ** 2, np.zeros(n)
            befores = [np.zeros(n), *arms]
            for k, (effect_of, before, arm) in enumerate(zip(self.effects, befores, arms, strict=False), 1):
                z = 0.5 * z + 0.3 * before + 0.85 * surprises[k - 1]
                effect = effect_of(x, z)
                mean = mean + 0.3 * surprises[k - 1] + effect * (arm - (effect > 0))
                columns |= {f"z{k}": z, f"best{k}": effect > 0}
            return table_of(columns | {"mean": mean, "y": mean + noise}, arms)

        return course


def many_stages(*effects: Callable[[Array, Array], Array], n: int = 1000) -> ManyStages:
    return ManyStages(effects=effects, n=n, covariates=[(*BASELINE[:3], f"z{k + 1}") for k in range(len(effects))])


@dataclass(frozen=True, kw_only=True)
class Chakraborty(Staged):
    """Example 6 of Chakraborty, Murphy and Strecher (2010), whose arms and covariates are -1 and 1."""

    covariates: Sequence[Sequence[str]] = (("o1",), ("o1", "o2", "a1"))
    n: int = 300
    draws: int = 150  # since its regret comes from a wrong sign in a few of them

    def patients(self, random: Generator, n: int) -> Course:
        o1, chance, noise = random.choice([-1.0, 1.0], n), random.random(n), random.standard_normal(n)

        def best_mean(a1: int) -> Array:
            high = expit(0.1 * o1 + 0.1 * a1)
            return -0.5 * a1 + high * abs(0.75 + 0.5 * a1) + (1 - high) * abs(-0.25 + 0.5 * a1)

        def course(arms: Sequence[Array]) -> pd.DataFrame:
            a1, a2 = (2 * arm - 1 for arm in arms)
            o2 = np.where(chance < expit(0.1 * o1 + 0.1 * a1), 1.0, -1.0)
            mean = -0.5 * a1 + a2 * (half := 0.25 + 0.5 * o2 + 0.5 * a1)
            truth = {"best1": best_mean(1) > best_mean(-1), "best2": half > 0, "mean": mean, "y": mean + noise}
            return table_of({"o1": o1, "o2": o2} | truth, arms)

        return course


@dataclass(frozen=True, kw_only=True)
class Zhang(Staged):
    """Zhang, Tsiatis, Laber and Davidian (2013): when to start a therapy, by CD4 count. Those who start go on."""

    covariates: Sequence[Sequence[str]] = (("l1",), ("l1", "l2"))
    n: int = 500

    def patients(self, random: Generator, n: int) -> Course:
        l1 = random.normal(450, 150, n)
        l2, noise = random.normal(1.25 * l1, 60), random.normal(0, 60, n)

        def course(arms: Sequence[Array]) -> pd.DataFrame:
            mean = 400 + 1.6 * l1 - abs(250 - l1) * (arms[0] - (l1 < 250)) ** 2
            mean -= (1 - arms[0]) * abs(720 - 2 * l2) * (arms[1] - (l2 < 360)) ** 2
            columns = {
                "l1": l1,
                "l2": l2,
                "e2": 1 - arms[0],
                "p1": expit(2 - 0.006 * l1),
                "p2": expit(0.8 - 0.004 * l2),
            }
            return table_of(columns | {"best1": l1 < 250, "best2": l2 < 360, "mean": mean, "y": mean + noise}, arms)

        return course


@dataclass(frozen=True, kw_only=True)
class Zhao(Staged):
    """Scenario 3 of Zhao, Zeng, Laber and Kosorok (2015), in which each of three effects jumps at its root."""

    covariates: Sequence[Sequence[str]] = (BASELINE[:3], (*BASELINE[:3], "z2"), (*BASELINE[:3], "z2", "z3"))
    n: int = 400

    def patients(self, random: Generator, n: int) -> Course:
        x, noise = random.normal(45, 15, (3, n)), random.standard_normal(n)
        z2 = random.normal(1.5 * x[0], 10)
        z3 = random.normal(0.5 * z2, 10)
        bests, losses = (x[0] > 30, z2 > 40, z3 > 40), (0.6 * x[0] - 40, 0.8 * z2 - 60, 1.4 * z3 - 40)

        def course(arms: Sequence[Array]) -> pd.DataFrame:
            mean = 20 - sum(abs(loss) * (arm != best) for loss, arm, best in zip(losses, arms, bests, strict=True))
            columns = dict(zip(BASELINE, x, strict=False)) | {f"best{k}": best for k, best in enumerate(bests, 1)}
            return table_of(columns | {"z2": z2, "z3": z3, "mean": mean, "y": mean + noise}, arms)

        return course


def with_dropout(study: pd.DataFrame, random: Generator) -> pd.DataFrame:
    """A tenth leave before the second stage and a tenth after it, by their history."""
    early = random.random(len(study)) < expit(-2.4 - 0.7 * study["x1"] + 0.4 * (study["a1"] - 0.5))
    late = random.random(len(study)) < expit(-2.6 - 0.8 * study["z"] + 0.6 * study["a2"].fillna(0))
    study.loc[early, ["z", "e2", "a2"]] = np.nan
    return study.assign(y=study["y"].mask(early | late))


def bowl(t: Array) -> Array:
    return np.minimum(t**2, 6) - 1


def steady(x: Array, z: Array) -> Array:
    return 0.6 * z + 0.3 * x[2]


LINEAR = TwoStages(first=lambda x: 0.6 * x[0] - 0.5 * x[1], second=lambda x, z, a: 0.6 * z - 0.5 * x[2])
CONFOUNDED = TwoStages(
    first=lambda x: -0.3 + 0.3 * x[1],
    second=lambda x, z, a: 1.2 * np.tanh(z + 0.5 * x[3]),
    shift=lambda x: 0.2 + 0.7 * x[2],
    confounding=0.7,
)
REPORTED: dict[str, Staged] = {
    "linear": LINEAR,
    "U-shaped": TwoStages(
        first=lambda x: 0.8 * bowl(0.7 * (x[0] + x[1])), second=lambda x, z, a: 0.8 * bowl(0.65 * (z - x[2]))
    ),
    "non-responders, whose effect depends on the first arm": TwoStages(
        first=lambda x: 0.5 * x[1], second=lambda x, z, a: a * (0.8 * x[2] + 0.4 * z) - (1 - a) * 0.8 * x[3], limit=0.3
    ),
    "confounded, with a delayed effect": CONFOUNDED,
    "Chakraborty and others": Chakraborty(),
    "Zhang and others": Zhang(),
    "Zhao and others": Zhao(),
    "three stages": many_stages(
        lambda x, z: 0.7 * x[0] - 0.4 * z, lambda x, z: 0.6 * bowl(0.7 * (z + x[1])), lambda x, z: np.sin(1.5 * z) + 0.1
    ),
}
# SPLIT_BELOW was set on these alone.
TUNING: dict[str, Staged] = {
    "no interaction": TwoStages(first=lambda x: 0.4 * x[4], second=lambda x, z, a: 0.5 * (x[1] + x[4]) - 0.3 * z),
    "a shift": TwoStages(first=lambda x: 0.4 * x[4], second=lambda x, z, a: np.tanh(x[1] + z + a - 0.5), n=600),
    "a little turned": TwoStages(first=lambda x: 0.4 * x[4], second=lambda x, z, a: 0.6 * z + (a - 0.5) * 0.5 * x[1]),
    "turned": TwoStages(first=lambda x: 0.4 * x[4], second=lambda x, z, a: 0.3 * z + (a - 0.5) * x[1], limit=0.5),
    "a bowl after one arm": TwoStages(
        first=lambda x: 0.4 * x[4], second=lambda x, z, a: 0.5 * a * bowl(x[3]) + 0.3 * z
    ),
}
