"""How sure the model average is. That is worked out on first use, since a fit needs only the average's mean."""

import numpy as np
from scipy import special

from itrstat._base.types import Array
from itrstat._estimators.efficient.evidence import NEGLIGIBLE, normalised
from itrstat._estimators.efficient.r_loss import loss_around_constant
from itrstat._estimators.efficient.scales import (
    SCALE_PRIOR,
    Scale,
    Searched,
    Weighed,
    fit_scales,
    log_posteriors,
    loss_by_risk,
    weighs_prognosis,
)
from itrstat._estimators.estimate import Estimate, Posterior, Problem
from itrstat._working.study import Study

# A true effect is rarely quite in any family, so the error in how it varies is multiplied by this. It is the least that
# gave a mean coverage of 93% in the part `weak_tuning` of the benchmarks.
BETWEEN_FAMILIES = 1.2


def posterior_of(problem: Problem, searched: Searched, estimate: Estimate, fitted: Array) -> Posterior:
    """Weigh the families again as `estimate` did, and set the `fitted` effects against them."""
    index, study = estimate.index, problem.study
    if weighs_prognosis(index) and (index.prognosis.link.ratio or estimate.by_risk is not None):
        loss = loss_by_risk(problem, index.prognosis, estimate.fitted)
    else:
        loss = loss_around_constant(problem, study)
    weighed = Weighed.of(loss, index.z, searched)
    if weighs_prognosis(index):
        scales = fit_scales(index, weighed, searched)
    else:
        scales = {"absolute": Scale(np.ones(study.n), weighed.evidence, searched.direction, weighed.families, {})}
    return Posterior(squared_error(study, scales, fitted), log_bayes_factor(scales, weighed.evidence.level_evidence()))


def squared_error(study: Study, scales: dict[str, Scale], fitted: Array) -> Array:
    """The posterior mean of (effect - fitted)^2 on each row.

    In family k, of probability p_k, the effect is s (level + g) for the scale's multiplier s. So that is
    (Hoeting and others 1999)

        sum p_k [ s^2 var(level) + BETWEEN_FAMILIES { s^2 var_k(g) + (mean_k - fitted)^2 } ]

    The flat models are left out. They make for good decisions, but no real effect is exactly flat, and with them an
    interval would miss whatever variation the study is too small to show. The level's variance is the sandwich.
    """
    varying = {key: log for key, log in log_posteriors(scales).items() if key[1] != "flat"}
    total = np.zeros(study.n)
    for (name, kind), probability in normalised(varying).items():
        if probability < NEGLIGIBLE:
            continue
        scale = scales[name]
        evidence, s, family = scale.evidence, scale.multiplier, (scale.by_covariates.named | scale.by_risk)[kind]
        mean = evidence.centred(family.mean())
        variance = np.maximum(family.mean_square() - mean**2, 0)
        level_variance = study.covariance(evidence.products) / evidence.total**2
        apart = s * (evidence.level + mean) - fitted
        total += probability * (s**2 * level_variance + BETWEEN_FAMILIES * (s**2 * variance + apart**2))
    return total


def log_bayes_factor(scales: dict[str, Scale], of_constant: float) -> float:
    """The mean evidence of every other model, under their priors, against the log evidence of a constant difference."""
    logs, prior = log_posteriors(scales), sum(SCALE_PRIOR[name] for name in scales)
    if "absolute" in scales:
        prior -= np.exp(logs.pop(("absolute", "flat")) - of_constant)
    return float(special.logsumexp(list(logs.values())) - np.log(prior) - of_constant)
