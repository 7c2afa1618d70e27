"""Trials that draw their patients from a set of rows, and their outcomes from a law. A pilot gives both."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.several_arms import ContrastAnalysis
from itrstat._base.errors import InputError
from itrstat._base.types import Array
from itrstat._compare.learners import described
from itrstat._input.prepare import Prepared
from itrstat._input.width import with_own_width
from itrstat._numerics.threads import serial_blas, some_rows
from itrstat._working.laws import Law
from itrstat._working.study import Model, Study, random_stream
from itrstat.simulate._scenario import STUDY, Drawn, Source, sampled
from itrstat.simulate._scoring import TrueMeans

POPULATION = 4000  # rows, whose own sampling error is then small beside the spread between trials
ROUNDS = 3  # of fitting a law's baseline and the rows' predictors in turn, after which neither moves


@dataclass(eq=False)
class Trials(Source):
    """Each replicate's rule is scored on all the rows."""

    name: str
    prepared: Prepared  # the rows, and how a trial is to be analysed
    law: Law
    truths: Array  # [truth, row, arm]: the law's predictors. There is one truth, or one for each replicate.
    shares: Array  # of the arms
    dropout: float

    def __post_init__(self) -> None:
        self.method = self.prepared.settings.method

    def drawn(self, seed: list[int], n: int, n_test: int) -> Drawn:
        everyone, settings = self.prepared.study, self.prepared.settings
        linear = self.truths[seed[-1] % len(self.truths)]
        means, costs = self.law.mean(linear), settings.sign * settings.charges(everyone.costs)
        truth = TrueMeans(self.prepared.arms.every, means, costs + 0 * means, settings.sign, everyone.weights)

        def read(changes: Mapping[str, Any]) -> tuple[Prepared, Array]:
            study = self.trial(np.random.default_rng([*seed, *STUDY]), n, linear)
            return replace(self.prepared, study=study, given=study.n, rows=np.arange(study.n)), everyone.x

        def identity() -> list[Any]:
            first = self.trial(np.random.default_rng(0), len(linear), self.truths[0])
            figures = [first.x, first.y, self.law.mean(self.truths[0]), self.shares, [self.dropout, first.y.std()]]
            return [*map(sampled, figures), described([vars(settings), first.propensity.label, first.baseline.label])]

        return Drawn(read, truth, identity)

    def trial(self, random: np.random.Generator, n: int, linear: Array) -> Study:
        """Of n patients, less any who drop out. The arms are in their exact proportions."""
        rows = random.integers(len(linear), size=n)
        a = random.permutation(np.searchsorted(np.cumsum(self.shares), (np.arange(n) + 0.5) / n))
        outcome, y = self.law.draw(random, linear[rows, a], rows)
        outcome, y, is_of_use = outcome.after_dropout(y, random, self.dropout)
        study = replace(self.prepared.study.take(rows), a=1.0 * a, y=y, outcome=outcome)
        if study.propensity.kind == "known":
            known = np.tile(self.shares[1:] if len(self.shares) == 2 else self.shares, (n, 1))
            study = replace(study, propensity=Model("known", "known", known))
        return with_own_width(study.take(is_of_use))


def check_is_pilot(analysis: AnyAnalysis) -> None:
    if analysis.components:
        raise InputError(
            "A net benefit has two outcomes, and a plan simulates one. Plan from the benefit's fit, with the harm as "
            "its cost. The net benefit's own validation_size() gives the size of a trial that would confirm it."
        )
    if analysis.full_rule is not None:
        raise InputError(
            "A plan needs the fit that this small rule came from. The small rule's own validation_size() gives the "
            "size of a trial that would confirm it."
        )
    if isinstance(analysis, ContrastAnalysis):
        raise InputError("This is one arm of several. Plan from the whole fit, or from a fit to these two arms alone.")
    if analysis.study.clusters is not None:
        raise InputError(
            "The pilot has clusters, and a plan from a pilot simulates independent patients. Describe the clusters in "
            "a scenario; or if patients will be randomised singly, fit the pilot again without cluster=."
        )


@serial_blas()
def from_pilot(analysis: AnyAnalysis, replicates: int, seed: int, shares: Array, dropout: float) -> Trials:
    """Each replicate has its own truth, from the pilot's posterior."""
    check_is_pilot(analysis)
    rows = np.arange(analysis.study.n)[some_rows(analysis.study.n, POPULATION)]
    study, draws = analysis.study.take(rows), analysis.estimate.model.drawn_truths(random_stream(seed, "plan"), rows)
    means = np.array([one[:, analysis.arm_places] for one in islice(draws, replicates)])
    # The law is fitted about a draw, since the residuals about the posterior mean are smaller than the noise.
    own, linear = means[0, np.arange(study.n), study.a.astype(np.intp)], np.zeros(study.n)
    for _ in range(ROUNDS):
        law = study.outcome.law(study.y, study.weights, linear)
        linear = law.predictor(own)
    prepared = replace(analysis.prepared, study=study, settings=analysis.estimate.refit_settings())
    return Trials("pilot", bare(prepared), law, law.predictor(means).astype(np.float32), shares, dropout)


def bare(prepared: Prepared) -> Prepared:
    """Without the user's table, or what was noted of it."""
    return replace(prepared, table=None, index=None, recorded={}, notes=(), gaps=())
