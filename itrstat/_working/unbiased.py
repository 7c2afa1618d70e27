"""Give a study's outcome the form that every estimator can take as it is."""

from dataclasses import dataclass, replace

import numpy as np

from itrstat._base.types import Array
from itrstat._working.arm_means import flexible_means, linear_means
from itrstat._working.censoring import LEAST_UNCENSORED
from itrstat._working.features import ridge_features
from itrstat._working.learners import FOLDS
from itrstat._working.outcomes import FeaturesOf, Outcome
from itrstat._working.outliers import clipped_standard
from itrstat._working.prognosis import fit_prognosis
from itrstat._working.recoding import Recoding
from itrstat._working.study import Settings, Study


def with_unbiased_outcome(study: Study, settings: Settings) -> Study:
    y = study.outcome.unbiased(study.y, OutcomeModels(study, settings))
    return study if y is study.y else replace(study, y=y)


def expected_outcome(study: Study) -> Array:
    """Each row's, as a sum of terms on the outcome's own link, in a study of one arm."""
    if not (study.x.size and np.ptp(study.y)):
        return np.full(study.n, study.mean(study.y))
    return fit_prognosis(study, study.weights, "auto").prognosis.mean(study.x)


@dataclass(frozen=True, eq=False)
class OutcomeModels:
    """What an outcome asks of its study's `Models`."""

    study: Study
    settings: Settings

    @property
    def arms(self) -> Array:
        return self.study.a

    @property
    def weights(self) -> Array:
        return self.study.weights

    def unbiased_among(self, rows: Array, outcome: Outcome, y: Array) -> Array:
        return with_unbiased_outcome(replace(self.study.take(rows), outcome=outcome, y=y), self.settings).y

    def hazard_features(self) -> tuple[FeaturesOf, FeaturesOf]:
        """The survival model has the baseline's covariates, and the censoring model those of both working models.

        In a wide study, each has two scores that select among those: of the event, and of being lost.
        """
        study = self.study
        if study.baseline.kind == "linear":
            further = study.propensity.columns[:, : len(study.propensity.names)]
            survival, both = study.baseline.columns, np.hstack([study.baseline.columns, further])
            if not study.is_wide:
                return clipped_standard(study, survival).__getitem__, clipped_standard(study, both).__getitem__
        if study.is_wide:
            everything = replace(study, x=study.covariates)
            of_losses = replace(everything, outcome=study.outcome.of_losses())
            scores = [fit_prognosis(one, one.weights, "relative").score for one in (everything, of_losses)]
            return (np.column_stack(scores).__getitem__,) * 2
        flexible = ridge_features(replace(self.recoded, y=study.observed))
        return (lambda rows: flexible(rows)[:, 1:],) * 2  # type: ignore[return-value]

    @property
    def recoded(self) -> Study:
        """So that a ridge does not depend on any factor's reference level."""
        return Recoding.of(self.study, replace(self.settings, anchor=None)).study

    def augmented(self, y: Array, exposure: Array, kind: Outcome) -> Array:
        """For an outcome Y that was seen for an exposure T, with the means m and t given the covariates and the arm:

            Y* = m + (Y - m) T / t

        It is unbiased if either m or t is right (Robins, Rotnitzky and Zhao 1994). Where T is whether the outcome was
        seen, t is the probability of that. Where both are constant, an arm's mean is sum(T Y) / sum(T).
        """
        mean, expected = self.mean_outcome(y, exposure), np.empty(len(y))
        of_exposure = replace(self.with_all_columns(), y=exposure, outcome=kind, a=np.zeros(len(y)))
        for rows in (self.arms == arm for arm in np.unique(self.arms)):
            expected[rows] = expected_outcome(of_exposure.take(rows))
        return mean + (y - mean) * exposure / np.maximum(expected, LEAST_UNCENSORED * exposure.mean())

    def mean_outcome(self, y: Array, exposure: Array) -> Array:
        """In each row's own arm: by a linear baseline's terms, or else by a cross-fitted ridge."""
        study, arm = self.recoded.with_numbers(y), self.arms.astype(np.intp)
        folds, offset = study.folds(FOLDS, self.settings.random("exposure")), np.zeros(study.n)
        if study.is_wide:  # whose ridge has no features
            seen = replace(study, x=study.covariates).take(exposure > 0, exposure[exposure > 0])
            offset = fit_prognosis(seen, seen.weights, "auto").prognosis.mean(study.covariates)
        study = study.reweighted(study.weights * exposure)
        is_linear = study.baseline.kind == "linear" and not study.is_wide
        means = linear_means(study, study.baseline.columns) if is_linear else flexible_means(study, folds, offset)
        return means.fitted[np.arange(study.n), arm]

    def with_all_columns(self) -> Study:
        """Those of the formula and of every working model; or none, if the user made both of those constant."""
        study = self.study
        if study.baseline.is_constant and study.propensity.is_constant:
            return replace(study, x=study.x[:, :0])
        further = {
            name: model.columns[:, j]
            for model in (study.propensity, study.baseline)
            for j, name in enumerate(model.names)
            if name not in study.covariate_names
        }
        columns = np.column_stack([study.covariates, *further.values()]) if further else study.covariates
        return replace(study, x=columns, covariates=columns)
