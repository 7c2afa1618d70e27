"""The default estimator for two arms: the one model, or the paper's where the data clearly follow one index."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from itrstat._base.errors import listing
from itrstat._estimators.contrast_estimate import ContrastEstimate
from itrstat._estimators.efficient.estimator import estimate_efficient
from itrstat._estimators.estimate import Estimate, Problem, itself
from itrstat._estimators.index.direction import shared_coordinates
from itrstat._estimators.model import Model
from itrstat._numerics.pooling import POOL
from itrstat._working.fitted import WorkingFit
from itrstat._working.outliers import report_outliers, winsorised_covariates
from itrstat._working.study import Settings


def asks_for_one_index(settings: Settings) -> bool:
    """A bandwidth and a start belong to the kernel curve."""
    has_kernel = (settings.bandwidth, settings.start) != (None, None) and settings.scale != "relative"
    return not settings.shrink or bool(settings.shared_index) or settings.scale == "absolute" or has_kernel


def estimate_default(problem: Problem) -> Estimate:
    if asks_for_one_index(problem.settings) and not problem.study.is_wide:
        return estimate_efficient(problem)
    model = problem.fit_model()
    if model.follows_one_index:
        return estimate_efficient(problem, model)
    return as_estimate(problem, model.on_all_rows(), has_index=not problem.study.is_wide)


def as_estimate(problem: Problem, model: Model, has_index: bool) -> ContrastEstimate:
    study, settings = problem.study, problem.settings
    beside = replace(problem, settings=replace(settings, scale="absolute"), notes=list(problem.notes))
    if not (study.is_wide or settings.is_fold):
        shared_coordinates(study, problem.notes)  # which warns of a covariate that one arm lacks
    return ContrastEstimate(
        study=study,
        settings=settings,
        propensity=problem.propensity,
        baseline=cast(WorkingFit, problem.named_baseline),
        notes=tuple(problem.notes),
        remarks=() if settings.is_fold else remarks_on(model),
        find_model=partial(itself, model),
        arms=model.calculation,
        pair=(0, 1),
        find_index=partial(estimate_efficient, beside) if has_index else None,
        structure=terms_in_words(model),
    )


def terms_in_words(model: Model) -> str:
    count, ratio = len(model.effect.effect.found), model.study.outcome.as_modelled(model.settings.scale).ratio
    subject = f"The log {ratio} ratio" if model.has_ratio else "The effect"
    if count:
        words = (
            f"{subject} is a sum of {count} simple term{'s' if count > 1 else ''}, each an average over many models."
        )
    else:
        words = f"{subject} is an average over many simple models and a constant, since no one model stands out."
    if model.correction is not None and model.correction.effect.found:
        words += " Further terms on the scale of differences correct that ratio."
    return words + (" Boosted trees were fitted to what that left." if model.settings.method == "flexible" else "")


def remarks_on(model: Model) -> tuple[str, ...]:
    """What was done about outliers, and about columns in which few patients vary."""
    fit = model.prognosis
    study, is_left_out = fit.study, fit.covariates.in_given_columns(np.ones(len(fit.covariates.sizes))) == 0
    used = replace(study, x=winsorised_covariates(study)[:, : len(study.names)], y=fit.link.outcome_used(study.y))
    remarks = report_outliers(replace(study, x=study.covariates[:, : len(study.names)]), used, [])
    if (is_left_out := is_left_out & (np.ptp(study.x, axis=0) > 0)).any():
        names = listing(np.array(study.names)[is_left_out])
        remarks += (f"Left out of the rule, as under {POOL} patients vary in it: {names}.",)
    return remarks
