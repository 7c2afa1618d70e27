"""The one model: each arm's mean outcome, from the regression on the outcome's link and a check of that link.

If the link is wrong, as where hazards cross, the regression's effect is biased. So the same table of families is fitted
once more, to the doubly robust residuals on the outcome's own scale. Where the link is right it finds nothing, and
only moves the arms' levels to their doubly robust values.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._estimators.nearest import Nearest, nearest_index
from itrstat._estimators.search import USUAL, clear_chi_square, search_in_samples
from itrstat._numerics.spline import interpolated
from itrstat._numerics.steps import Calculation, Steps
from itrstat._numerics.threads import some_rows
from itrstat._numerics.tolerances import TINY
from itrstat._numerics.trees import Trees
from itrstat._numerics.whitening import Whitening
from itrstat._terms.covariates import Covariates
from itrstat._terms.table import Search
from itrstat._working.fitted import WorkingFit
from itrstat._working.links import Identity
from itrstat._working.outcomes import Outcome
from itrstat._working.outliers import robust_residuals, winsorised_covariates, winsorised_outcome
from itrstat._working.prognosis import link_grid
from itrstat._working.regression import FITTING_ROWS, Columns, Regression, balancing_weights, rule_covariates
from itrstat._working.study import Settings, Study

OF_RISK = ("line in risk", "curve in risk")
ONE_INDEX = 0.95  # the share of the effect's variance that one index must explain, for the paper's model to be the rule
SEARCHED_ROWS = 150_000  # in which the search finds any index whose effect has a twentieth of the noise's sd
DRAWS, DRAWN_ROWS = 200, 4000  # from the posterior, and the rows on which they are kept


class Draws(NamedTuple):
    rows: Array | slice  # of the study
    means: Array  # [draw, row, arm]: their mean outcomes


@dataclass(frozen=True, eq=False)
class Model:
    """A large study's prognosis comes from a sample of its rows, and so at first does its effect."""

    study: Study  # whose outcome is ready
    settings: Settings
    weights: Array  # that balance the arms
    adjusted: Columns  # of the prognosis
    prognosis: Regression
    effect: Regression  # the same, unless the effect was fitted again to all the rows of a large study
    trees: Sequence[Trees] = ()  # for each contrast of the arms, on the outcome's own scale

    @property
    def has_ratio(self) -> bool:
        return not self.effect.link.is_quadratic

    @cached_property
    def risk(self) -> Calculation:
        steps = Steps(self.study.x.shape[1])
        return steps.giving(score=self.prognosis.write_risk(steps))

    def on_all_rows(self) -> "Model":
        if self.effect.study.n == self.study.n:
            return self
        study, first = self.study, self.prognosis
        link = modelled_outcome(study, self.settings).link(winsorised_outcome(study), self.weights)
        again, score, inclusion = first.with_fixed_prognosis(study, link, self.adjusted)
        risk = None if self.settings.scale == "absolute" else first.along_risk(score)
        return replace(self, effect=again.fit_effect(inclusion, risk))

    @cached_property
    def score(self) -> Array:
        """The risk score on the effect's rows."""
        is_same = self.effect is self.prognosis
        return self.prognosis.risk_score if is_same else self.risk.at(self.study.x, "score")[:, 0]

    @cached_property
    def inverse_link(self) -> tuple[Array, Array]:
        """A grid of the linear predictor, and the mean outcome on it."""
        grid = link_grid(self.score[:, None] + self.effect.deviations)
        return grid, self.effect.inverse()(grid)

    def outcomes_at(self, linear: Array) -> Array:
        if not self.has_ratio:
            return self.effect.inverse()(linear)
        return interpolated(linear.ravel(), *self.inverse_link).reshape(linear.shape)

    @cached_property
    def on_link(self) -> Array:
        """[row, arm]: the regression's mean outcomes, as the rule has them."""
        return self.outcomes_at(self.score[:, None] + self.effect.deviations)

    @cached_property
    def residual(self) -> Array:
        """What is left of each row's outcome by those, and by whatever else is known of its prognosis."""
        fit = self.effect
        adjusted = self.outcomes_at((fit.fitted - fit.own_deviations)[:, None] + fit.deviations)
        return fit.study.y - self.on_link[np.arange(fit.study.n), fit.arm] - (adjusted - self.on_link) @ fit.shares

    @cached_property
    def correction(self) -> Regression | None:
        """The fit to the residuals on the outcome's own scale, where that is not the link's."""
        fit = self.effect
        if not self.has_ratio:
            return None
        found = replace(fit, link=Identity(self.residual, fit.link.weights), adjusted=None, offset=0.0, search=None)
        found.fit_levels()
        if self.settings.scale == "relative":
            return found
        # The terms are sought by weighted least squares, or the noise of a few patients at high risk would decide them.
        # The median variance is added to each, so that no patient's weight is extreme.
        variance, link = fit.link.outcome_variance(fit.fitted, self.score) + TINY, found.link
        precision = 1 / (variance + np.median(variance))
        weighted = Identity(self.residual, link.weights * precision / precision.mean(), link.units)
        tried = replace(found, link=weighted).fit_effect(np.zeros(len(fit.covariates.sizes)), None)
        tried.link = link
        tried.prognosis.fit_level(tried.in_prognosis)
        tried.fit_levels()
        return tried if tried.effect.found else found

    @cached_property
    def corrections(self) -> Array | float:
        """[row, arm]."""
        return 0.0 if self.correction is None else self.correction.inverse()(self.correction.deviations)

    @cached_property
    def calculation(self) -> Calculation:
        """Each arm's mean outcome is the "mean" plus the result that is named by its number."""
        steps, fit = Steps(self.study.x.shape[1]), self.effect
        risk = steps.include(self.risk)["score"]
        arms = fit.write_deviations(steps, risk)
        if self.correction is None:
            centre, scale = fit.link.units
            mean, arms = steps.sum([risk], scale, centre), [steps.sum([arm], scale) for arm in arms]
        else:
            (centre, scale), further = self.correction.link.units, self.correction.write_deviations(steps, None)
            arms = [steps.curve(steps.sum([risk, arm]), *self.inverse_link) for arm in arms]
            mean, arms = (
                steps.constant(centre),
                [steps.sum(both, [1.0, scale]) for both in zip(arms, further, strict=True)],
            )
        if self.trees:
            boosted = list(map(steps.trees, self.trees))
            arms = [steps.sum([arm, *boosted], [1.0, *own]) for arm, own in zip(arms, fit.contrasts, strict=True)]
        return steps.giving(mean=mean, **{str(k): arm for k, arm in enumerate(arms)})

    @property
    def means(self) -> Array:
        """[row, arm], on the effect's rows and without any trees."""
        return self.on_link + self.corrections

    @cached_property
    def follows_risk(self) -> bool:
        """Whether the evidence is that a patient's benefit depends on their prognosis."""
        is_by_ratio = self.has_ratio and bool(self.prognosis.risk.found)
        is_by_ratio &= self.effect.effect.probability_of("other scale") < 0.5
        return is_by_ratio or (bool(self.effect.effect.found) and self.effect.effect.probability_of(*OF_RISK) > 0.5)

    @property
    def is_clear(self) -> bool:
        """Whether the effect varies by far more than any search of noise would find."""
        return self.effect.effect.chi_square >= clear_chi_square(self.study.x.shape[1])

    @property
    def follows_one_index(self) -> bool:
        """Whether the paper's model describes it. A ratio that varies with risk is better known by the risk score."""
        by_risk = self.has_ratio and self.effect.effect.probability_of(*OF_RISK, "other scale") > 0.5
        return self.is_clear and not (self.study.is_wide or by_risk) and self.nearest.explained > ONE_INDEX

    @cached_property
    def nearest(self) -> Nearest:
        """The one index that comes nearest to the differences between the arms."""
        fit = self.effect
        return self.nearest_to(self.means - (self.means @ fit.shares)[:, None], fit.shares, self.settings.anchor)

    def nearest_to(self, deviations: Array, shares: Array, anchor: int | None) -> Nearest:
        fit, table = self.effect, self.effect.effect.table
        assert table is not None
        likely = fit.covariates.from_given_columns(self.modifiers())[fit.covariates.owners]  # also through the risk
        among = replace(table, support=table.support + likely).in_indices
        starts = [term.direction for term in fit.effect.terms if term.direction is not None]
        return nearest_index(fit.covariates, among, fit.study, deviations, shares, starts, anchor)

    def drawn_predictors(self, rows: Array | slice = slice(None)) -> Iterator[Array]:
        """[row, arm]: the linear predictor in each draw from the posterior."""
        fit, random = self.effect, self.settings.random("posterior")
        level_root, is_drawn = fit.level_root(), self.has_ratio and fit is self.prognosis
        for _ in range(DRAWS):
            values = fit.effect.draw(random)[rows] + level_root @ random.standard_normal(len(level_root))
            score = (fit.link.start + fit.risk.draw(random)[:, 0] if is_drawn else self.score)[rows]
            yield score[:, None] + values @ fit.contrasts.T

    def drawn_truths(self, random: np.random.Generator, rows: Array | slice) -> Iterator[Array]:
        """[row, arm]: endless draws of the mean outcomes, given all that the study knew of each patient.

        Any correction of the link, and any trees, stay as they were fitted.
        """
        fit, level_root = self.effect, self.effect.level_root()
        mean, *arms = self.calculation.at(fit.study.x[rows], *self.calculation.results).T
        beyond_link = (mean + np.array(arms)).T - self.on_link[rows]
        while True:
            level = level_root @ random.standard_normal(len(level_root))
            prognosis = fit.link.start + fit.offset + fit.prognosis.draw(random)[:, 0]
            deviations = (fit.effect.draw(random)[rows] + level) @ fit.contrasts.T
            yield self.outcomes_at(prognosis[rows, None] + deviations) + beyond_link

    @cached_property
    def draws(self) -> Draws:
        rows = some_rows(self.effect.study.n, DRAWN_ROWS)
        corrections = np.broadcast_to(self.corrections, self.on_link.shape)[rows]
        return Draws(rows, np.array([self.outcomes_at(one) + corrections for one in self.drawn_predictors(rows)]))

    def modifiers(self) -> Array:
        """For each of the study's columns, the probability that its covariate modifies the effect.

        A term in the risk score makes a modifier of each covariate of the prognosis.
        """
        fit, first = self.effect, self.prognosis
        absent = 1 - fit.covariates.in_given_columns(fit.effect.inclusion())
        absent *= 1 - fit.effect.probability_of(*OF_RISK) * first.covariates.in_given_columns(first.risk.inclusion())
        if self.correction is not None:
            absent *= 1 - fit.covariates.in_given_columns(self.correction.effect.inclusion())
        return 1 - absent


def modelled_outcome(study: Study, settings: Settings) -> Outcome:
    return Outcome() if settings.scale == "absolute" else study.outcome.as_modelled(settings.scale)


def search_widely(settings: Settings, z: Array, weights: Array, gradient: Array, is_first: bool) -> Array:
    """The paper's global search, which is at its widest for the first term."""
    rows = some_rows(len(weights), SEARCHED_ROWS)
    columns, weights, gradient = np.ascontiguousarray(z[:, rows].T), weights[rows], gradient[rows]
    whitening = Whitening.of(columns, np.ones(len(columns)))
    effort, random = USUAL if is_first else None, settings.random("search")
    direction = search_in_samples(whitening.apply(columns), whitening, weights, gradient, effort, random)
    return whitening.forward @ direction


def prognosis_columns(study: Study, propensities: Array, baseline: WorkingFit | None) -> Columns:
    """The covariates and the confounders; a named baseline, or a linear one's terms; and the propensities' log odds.

    Those keep the prior's shrinkage from leaving any confounding behind (Hahn, Murray and Carvalho 2020).
    """
    model, further = study.baseline, [np.log(propensities[:, 1:] / propensities[:, :1])]
    if model.kind == "linear":
        further.append(model.columns[:, [name not in study.covariate_names for name in model.names]])
    elif baseline is not None:
        further.append(baseline.fitted[:, None])
    added = [column for part in further for column in part.T if np.ptp(column) > 0]
    return Columns(winsorised_covariates(study), added)


def regression_on_sample(study: Study, outcome: Outcome, weights: Array, adjusted: Columns, **more: Any) -> Regression:
    """With nothing fitted yet."""
    rows = some_rows(study.n, FITTING_ROWS)
    sample, outcome = (study, outcome) if isinstance(rows, slice) else (study.take(rows), outcome.take(rows))
    link = outcome.link(winsorised_outcome(study)[rows], weights[rows])
    further = Covariates(adjusted.at(rows), study.blocks) if adjusted.width > study.x.shape[1] else None
    return Regression(sample, link, rule_covariates(sample), further, **more)


def fit_model(
    study: Study, settings: Settings, propensities: Array, baseline: WorkingFit | None, search: Search | None = None
) -> Model:
    """`propensities` is [row, arm], and `baseline` any that was named. A large study still needs `on_all_rows`."""
    weights, adjusted = balancing_weights(study, propensities), prognosis_columns(study, propensities, baseline)
    follows_risk = settings.scale != "absolute"
    regression = regression_on_sample(
        study,
        modelled_outcome(study, settings),
        weights,
        adjusted,
        search=search or partial(search_widely, settings),
        sets_arms_apart=settings.shared_index is False,
    ).fit(follows_risk)
    sample, link = regression.study, regression.link
    if link.is_quadratic:
        noise = sample.y - regression.inverse()(regression.fitted)
        if (robust := robust_residuals(noise, np.ones(sample.n), sample)) is not noise:
            regression.link = link.like(Identity(sample.y + (robust - noise), link.weights))
            regression.fit(follows_risk)
    return Model(study, settings, weights, adjusted, regression, regression)
