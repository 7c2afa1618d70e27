"""Whether the treatment works on average."""

from dataclasses import replace

import numpy as np

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._analysis.scores import Scores
from itrstat._base.types import Array
from itrstat._inference.finding import Finding
from itrstat._inference.wald import wald_tests
from itrstat._working.arm_means import linear_means
from itrstat._working.fitted import Sensitivity

POPULATIONS = ("average", "treated", "overlap")
STEP = 1e-6


def average_effect(analysis: Analysis, *, level: float = 0.95) -> Finding:
    """Estimate the average effect, treated minus untreated, by augmented inverse-probability weighting.

    The outcome models are those of `held_out_value`. If the fit has a linear baseline, they are
    that linear model within each arm, as in the textbook estimator. Nothing is trimmed.

    Parameters
    ----------
    {shared}

    Returns
    -------
    Result
        The rows ``average``, for all patients; ``treated``, for those who got the treatment; and
        ``overlap``, which weights patients by pi (1 - pi), and so stays precise when some had
        little chance of one arm. No cost is charged.
    """
    whole, arm = analysis.among_all_arms()
    scores, study = whole.once("average scores", average_scores), whole.study
    means, share = scores.means, study.weights[:, None] / study.n
    got, chances = study.a[:, None] == [0, arm], scores.chances[:, [0, arm]]

    def terms(chances: Array) -> tuple[Array, Array]:
        """Each row's weight on its predicted effect, and on its residual, in each population."""
        pair = chances[:, 1] / chances.sum(axis=1)
        tilt = np.column_stack([np.ones(study.n), chances[:, 1], chances[:, 0] * pair])
        own = np.column_stack([np.ones(study.n), got[:, 1], got.any(axis=1) * (got[:, 1] - pair) ** 2])
        return own, tilt * (got / chances @ [-1, 1])[:, None]

    on_effect, on_residual = terms(chances)
    predicted, total = (means.fitted[:, arm] - means.fitted[:, 0])[:, None], (share * on_effect).sum(axis=0)
    estimate = (share * (on_effect * predicted + on_residual * means.residual[:, None])).sum(axis=0) / total

    def errors(on_effect: Array, on_residual: Array) -> Array:
        return share * (on_effect * (predicted - estimate) + on_residual * means.residual[:, None]) / total

    by_mean = np.zeros((study.n, scores.chances.shape[1], len(POPULATIONS)))
    by_mean[:, 0], by_mean[:, arm] = -on_effect - on_residual * got[:, :1], on_effect - on_residual * got[:, 1:]
    influence = errors(on_effect, on_residual) + means.influence(by_mean * (share / total)[:, None])
    if scores.propensity is not None:
        move = STEP * chances.min(axis=1, keepdims=True)
        by_pi = (errors(*terms(chances + move * [-1, 1])) - errors(*terms(chances - move * [-1, 1]))) / (2 * move)
        influence += scores.propensity.influence(Sensitivity(by_pi, np.ones(study.n)))
    table, covariance = wald_tests(study, POPULATIONS, estimate, influence, level)
    for bound in ("conf_low", "conf_high"):
        table[bound] = np.clip(table[bound], -study.interval_limit, study.interval_limit)
    return Finding(
        f"Average effect on {analysis.outcome}",
        table,
        covariance=covariance,
        influence=influence,
        plot="forest",
        scene={"axis": f"effect on {analysis.outcome}"},
    )


def average_scores(analysis: AnyAnalysis) -> Scores:
    study = analysis.study
    if study.baseline.kind != "linear":
        return analysis.scores
    return replace(analysis.scores, means=linear_means(study, study.baseline.columns))
