"""Give a study's outcome the form that every estimator can take as it is."""

from dataclasses import replace

import numpy as np

from itrstat._working.censoring import FeaturesOf
from itrstat._working.features import ridge_features
from itrstat._working.outliers import clipped_standard
from itrstat._working.prognosis import fit_prognosis
from itrstat._working.recoding import Recoding
from itrstat._working.study import Settings, Study


def with_unbiased_outcome(study: Study, settings: Settings) -> Study:
    y = study.outcome.unbiased(study.y, study.a, study.weights, lambda: hazard_features(study, settings))
    return study if y is study.y else replace(study, y=y)


def hazard_features(study: Study, settings: Settings) -> tuple[FeaturesOf, FeaturesOf]:
    """The survival model has the baseline's covariates, and the censoring model those of both working models.

    In a wide study, each has two scores that select among those: of the event, and of being lost.
    """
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
    flexible = ridge_features(replace(Recoding.of(study, replace(settings, anchor=None)).study, y=study.observed))
    return (lambda rows: flexible(rows)[:, 1:],) * 2  # type: ignore[return-value]
