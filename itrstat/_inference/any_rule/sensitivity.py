"""How strong a hidden confounder must be to erase the average effect, and the rule's gains.

Each is a mean of sum over arms of c_k(X) E(Y | X, A = k). For the average effect c = (-1, 1). For a gain it is the
rule's indicator of each arm less that of the single arm: with two arms, d (-1, 1) over treating nobody, and
(d - 1) (-1, 1) over treating all. The Riesz representer is then alpha = c_A(X) / p_A(X), and

    |bias| <= sigma nu sqrt{c_y c_d / (1 - c_d)}        sigma^2 = E{Y - m_A(X)}^2        nu^2 = E alpha^2

(Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis 2022). The confounder explains a share c_y of the outcome's
residual variance, and a share c_d of E alpha^2. A gain's alpha is 0 wherever the rule gives the single arm, so its
c_d is that among the other patients. A cost is a known function of X, and so adds no bias.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.dr_scores import DoublyRobustScores, Valued
from itrstat._analysis.held_out import own_fold
from itrstat._base.arguments import is_number
from itrstat._base.display import share_text
from itrstat._base.errors import InputError, listing
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._inference.any_rule.average_effect import average_scores
from itrstat._inference.any_rule.covariate_strength import (
    all_but_explained,
    bias_factor,
    covariate_strengths,
    equal_share,
)
from itrstat._inference.any_rule.held_out_value import gain_choices, own_held_out_value, single_arms
from itrstat._inference.finding import Finding
from itrstat._inference.wald import critical_value, degrees_of_freedom, errors_of, wald_columns
from itrstat._numerics.tolerances import TINY


class Exposed(NamedTuple):
    """One estimate, and how far a confounder can move it."""

    estimate: float
    reach: float  # sigma nu
    covariance: Array  # of those two

    def bound(self, factor: float, critical: float = 0.0) -> float:
        """The estimate plus a signed `bias_factor` times the reach, and `critical` standard errors of that."""
        along = np.array([1, factor])
        return self.estimate + factor * self.reach + critical * np.sqrt(max(along @ self.covariance @ along, 0))

    def robustness(self, side: float, critical: float = 0.0) -> float:
        """The least equal share at which an estimate on that `side` of 0, or its interval, could reach 0."""

        def margin(factor: float) -> float:
            return side * self.bound(-side * factor, -side * critical)

        if margin(0) <= 0:
            return 0.0
        most = abs(self.estimate) / max(self.reach, TINY)
        return float(equal_share(optimize.brentq(margin, 0, most) if margin(most) < 0 < critical else most))


def sensitivity(analysis: AnyAnalysis, *, strength: Any = None, level: float = LEVEL) -> Finding:
    averages, gains = exposed_averages(analysis), exposed_gains(analysis)
    rows, measured = averages | gains, analysis.once("covariate strengths", covariate_strengths)
    shares, like = read_strength(strength, measured)
    factor, critical = float(bias_factor(*shares)), critical_value(level, degrees_of_freedom(analysis.study))
    sides = [1.0 if name in gains else np.sign(one.estimate) for name, one in rows.items()]
    estimate, error = np.array([[one.estimate, errors_of(one.covariance)[0]] for one in rows.values()]).T
    table = wald_columns(list(rows), estimate, error, critical)
    for name, errors in (("robustness_value", 0.0), ("robustness_value_low", critical)):
        table[name] = np.array([one.robustness(side, errors) for one, side in zip(rows.values(), sides, strict=True)])
    for stem, errors in (("bound", 0.0), ("bound_conf", critical)):
        for ending, side in (("low", -1), ("high", 1)):
            table[f"{stem}_{ending}"] = np.array([one.bound(side * factor, side * errors) for one in rows.values()])
    words = analysis.prepared.labels.of
    as_strong = f", as one as strong as {words(like)} would" if like else ""
    notes = [
        "The robustness value is the share of what is unexplained, in both the outcome and the treatment, that a "
        "hidden confounder must explain to erase the estimate; robustness_value_low is that for its interval to reach "
        "0. A gain that is not above 0 has nothing to erase.",
        f"The bounds are for a confounder that explains {share_text(shares[0])} of the outcome and "
        f"{share_text(shares[1])} of the treatment{as_strong}, in the worst way.",
    ]
    if like and (unbounded := all_but_explained(*shares)):
        notes.append(f"Its share of the {unbounded} would be higher still, so its bias could pass these bounds.")
    if analysis.study.outcome.follow_up is not None:
        notes.append("The outcome's share is of a variance that censoring adds to, which errs on the safe side.")
    reaches = np.array([one.reach for one in rows.values()])
    return Finding(
        "How strong a hidden confounder must be",
        table,
        notes,
        terms={"covariates": measured, "strength": shares, "reach": reaches},
        plot="sensitivity",
        scene={"reach": reaches, "covariates": measured.assign(covariate=measured["covariate"].map(words))},
    )


def own_sensitivity(analysis: AnyAnalysis) -> Finding:
    return analysis.once("sensitivity", sensitivity)


def average_names(analysis: AnyAnalysis) -> list[str]:
    others = analysis.arms.every[1:]
    return ["average"] if len(others) == 1 else [f"average[{label}]" for label in others]


def exposed_averages(analysis: AnyAnalysis) -> dict[str, Exposed]:
    scores, arms = analysis.once("average scores", average_scores).free_of_cost(), np.eye(len(analysis.arms.every))
    choices = np.tile(arms[:, 1:] - arms[:, :1], (analysis.study.n, 1, 1))
    return dict(zip(average_names(analysis), exposed(scores, choices, scores.mean(choices)), strict=True))


def exposed_gains(analysis: AnyAnalysis) -> dict[str, Exposed]:
    """Each row's arm is by a rule that never saw it."""
    held, singles = own_held_out_value(analysis), single_arms(analysis)
    assert held.influence is not None
    assert held.covariance is not None
    rows = [held.position(single.gain) for single in singles]
    found = Valued(held.columns["estimate"][rows], held.influence[:, rows], held.covariance[np.ix_(rows, rows)])
    everyone = np.tile([single.arm for single in singles], (analysis.study.n, 1))
    choices = gain_choices(analysis, own_fold(analysis.held_out_arms, analysis.folds), everyone)
    each = exposed(analysis.scores, choices[..., -len(singles) :], found)
    return {single.gain: one for single, one in zip(singles, each, strict=True)}


def exposed(scores: DoublyRobustScores, choices: Array, found: Valued) -> list[Exposed]:
    """nu^2 is the mean of 2 sum(c_k^2 / p_k) - alpha^2, which an error in p moves only to second order.

    Where that is less than any propensities allow, (sum |c_k|)^2, it is the mean of alpha^2.
    """
    study, squared = scores.study, scores.means.residual[:, None] ** 2
    plain = np.einsum("iks,ik->is", choices, scores.inverse) ** 2
    debiased = 2 * np.einsum("iks,ik->is", choices**2, 1 / scores.propensities) - plain
    weights = np.where(study.mean(debiased) >= study.mean(np.abs(choices).sum(axis=1) ** 2), debiased, plain)
    variance, second = study.mean(squared), study.mean(weights)
    reach = np.sqrt(variance * second)
    influence = (variance * (weights - second) + second * (squared - variance)) / np.maximum(2 * reach, TINY)
    influence *= study.weights[:, None] / study.n
    each = []
    for k, estimate in enumerate(found.estimate):
        covariance = study.covariance(np.column_stack([found.influence[:, k], influence[:, k]]))
        covariance[0, 0] = found.covariance[k, k]  # which holds the folds' disagreement
        each.append(Exposed(float(estimate) + 0.0, float(reach[k]), covariance))
    return each


def read_strength(given: Any, measured: pd.DataFrame) -> tuple[tuple[float, float], str]:
    """c_y and c_d, and the covariate that they are of, if any."""
    names = measured["covariate"].tolist()
    if given is None or isinstance(given, str):
        if (name := names[0] if given is None else given) not in names:
            raise InputError(f"strength={given!r} is not among the strongest covariates. Choose from {listing(names)}.")
        row = measured.iloc[names.index(name)]
        return (float(row["outcome_share"]), float(row["treatment_share"])), name
    pair = [given] * 2 if is_number(given) else np.ravel(given).tolist()
    if len(pair) != 2 or not all(is_number(share) and 0 <= share < 1 for share in pair):
        raise InputError(
            "strength must be a share from 0 to below 1, a pair of them for the outcome and the treatment, or a "
            f"covariate's name, not {given!r}."
        )
    return (float(pair[0]), float(pair[1])), ""
