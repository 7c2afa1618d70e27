"""Regimes beside R's, and the coverage of their value.

Regret is the mean outcome under the best regime less that under the learned one, among new patients. It is kept as
a share of the best fixed regime's.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from itrstat.r_bridge import to_r
from itrstat.r_bridge._calls import ask_r
from itrstat.r_bridge._session import call, numbers
from numpy.random import Generator
from results import Record, Run, covers, rates
from stage_designs import CONFOUNDED, LINEAR, REPORTED, Course, Staged, TwoStages, many_stages, steady, with_dropout
from stage_designs import TUNING as TUNING_DESIGNS

import itrstat
from itrstat._regime import splitting

PEERS = ("DTRreg", "DTRreg, quadratic", "DynTxRegime", "polle")
NEW_PATIENTS, TRUTH_PATIENTS = 4000, 12_000
Choose = Callable[[int, pd.DataFrame], Any]
source = cache(partial(call, "source", file=str(Path(__file__).with_suffix(".R"))))


def value_of(design: Staged, course: Course, choose: Choose, n: int = NEW_PATIENTS) -> float:
    return design.follow(course, n, choose)["mean"].mean()


def fixed(arms: tuple[int, ...]) -> Choose:
    return lambda k, history: arms[k - 1]


def by_regime(regime: itrstat.Regime) -> Choose:
    return lambda k, history: regime.recommend(history, stage=f"a{k}")


def learned(method: str, design: Staged, study: pd.DataFrame) -> Choose:
    """`method` is a peer, "default", or a level for our test of an index for each earlier arm."""
    if method in PEERS:
        source()
        rules = call("learn_regime", peer=method, study=to_r(study), stages=tuple(map(list, design.covariates)))
        return lambda k, history: numbers(rules[k - 1](to_r(history[study.columns].fillna(0))))
    with mock.patch.object(splitting, "SPLIT_BELOW", splitting.SPLIT_BELOW if method == "default" else float(method)):
        return by_regime(itrstat.fit_stages(study, outcome="y", stages=design.stages()))


def regret_replicate(method: str, design: Staged, random: Generator) -> Record:
    choose, course = learned(method, design, design.study(random)), design.patients(random, NEW_PATIENTS)
    best = value_of(design, course, lambda k, history: history[f"best{k}"])
    best_fixed = max(value_of(design, course, fixed(arms)) for arms in product((0, 1), repeat=design.count))
    return {"learned": best - value_of(design, course, choose), "fixed": best - best_fixed}


def regrets(designs: Mapping[str, Staged], methods: tuple[str, ...], run: Run) -> None:
    rows = []
    for method, (name, design) in product(
        (one for one in methods if not run.methods or one in run.methods), designs.items()
    ):
        if method not in PEERS or ask_r("has_package", package=method.split(",")[0])["found"][0]:
            found = run.repeat(name, partial(regret_replicate, method, design), design.draws, method)
            shares = found["learned"] / found["fixed"].mean()
            rows.append((name, method, len(found), 0, shares.mean(), shares.sem()))
    columns = ["design", "method", "replicates", "failed", "regret", "regret_mcse"]
    run.keep("scores", pd.DataFrame(rows, columns=columns), ["method"])


def value_replicate(
    random: Generator, design: Staged, leaves: bool = False, known: bool = False, **options: Any
) -> Record:
    """The truth is the learned regime's own value. With `known` propensities, a constant baseline stays constant."""
    study, course, stages = design.study(random), design.patients(random, TRUTH_PATIENTS), design.stages(**options)
    for k, stage in enumerate(stages if known else [], 1):
        stage.options["propensity"] = f"p{k}"
    regime = itrstat.fit_stages(with_dropout(study, random) if leaves else study, outcome="y", stages=stages)
    result, grade = itrstat.inference.held_out_value(regime), regime.summary().grade
    value = value_of(design, course, by_regime(regime), TRUTH_PATIENTS)
    paths = [
        tuple(int(arm != "-" and float(arm)) for arm in name.split(", ")) for name in result.terms["gains"]["term"]
    ]
    others = np.array([value_of(design, course, fixed(arms), TRUTH_PATIENTS) for arms in paths])

    return {
        "value": covers(result.table[:1], value)[0],
        "fixed regimes": np.mean(covers(result.table[1:-1], others)),
        "gains over each": np.mean(covers(result.terms["gains"], value - others)),
        "gain over the best": covers(result.table[-1:], value - others.max())[0],
        "shown": grade == "shown",
        "likely": grade == "likely",
    }


def new_study_replicate(random: Generator, design: Staged, new: Staged) -> Record:
    """The regime is learned on one design, and validated on another, with dropout."""
    regime = itrstat.fit_stages(design.study(random), outcome="y", stages=design.stages())
    validation = itrstat.validate(regime, with_dropout(new.study(random), random))
    value = value_of(new, new.patients(random, TRUTH_PATIENTS), by_regime(regime), TRUTH_PATIENTS)
    return {"value": covers(itrstat.inference.held_out_value(validation).table[:1], value)[0]}


NOTHING = TwoStages(first=lambda x: 0 * x[0], second=lambda x, z, a: 0 * z, shift=lambda x: 0.0, limit=0.5, n=600)
SOME_ELIGIBLE = replace(LINEAR, limit=1.0)
COVERAGE = {
    "regular": partial(value_replicate, design=LINEAR),
    "no effect at the second stage": partial(value_replicate, design=replace(LINEAR, second=NOTHING.second)),
    "no effect": partial(value_replicate, design=NOTHING),
    "the propensities wrong": partial(value_replicate, design=CONFOUNDED, propensity="constant"),
    "the outcome models wrong": partial(value_replicate, design=CONFOUNDED, baseline="constant", known=True),
    "a fifth drop out": partial(value_replicate, design=SOME_ELIGIBLE, leaves=True),
}
FIVE = {"five stages": partial(value_replicate, design=many_stages(*[steady] * 5, n=2000))}
NEW_STUDY = {"a new study": partial(new_study_replicate, design=SOME_ELIGIBLE, new=replace(CONFOUNDED, limit=1.0))}
PARTS = {
    "stages": partial(regrets, REPORTED, ("default", *PEERS)),
    "stages_coverage": rates((250, COVERAGE), (60, FIVE), null=["no effect"]),
    "stages_new_study": rates((250, NEW_STUDY)),
}
TUNING = {"stages_tuning": partial(regrets, TUNING_DESIGNS, ("0", "0.005", "0.02", "0.05", "0.2", "9"))}
