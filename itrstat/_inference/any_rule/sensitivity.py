"""How strong a hidden confounder must be to erase the average effect, and the rule's gains.

Each is a mean of sum over arms of c_k(X) E(Y | X, A = k). For the average effect c = (-1, 1). For a gain it is the
rule's indicator of each arm less that of the single arm: with two arms, d (-1, 1) over treating nobody, and
(d - 1) (-1, 1) over treating all. The Riesz representer is then alpha = c_A(X) / p_A(X), and

    |bias| <= sigma nu sqrt{c_y c_d / (1 - c_d)}        sigma^2 = E{Y - m_A(X)}^2        nu^2 = E alpha^2

(Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis 2022). The confounder explains a share c_y of the outcome's
residual variance, and a share c_d of E alpha^2. A gain's alpha is 0 wherever the rule gives the single arm, so its
c_d is that among the other patients. A cost is a known function of X, and so adds no bias.
"""

from typing import Any

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.arguments import is_number
from itrstat._base.display import share_text
from itrstat._base.errors import InputError, listing
from itrstat._base.options import LEVEL
from itrstat._inference.any_rule.claims import Claim, Exposed, claims_of
from itrstat._inference.any_rule.covariate_strength import (
    all_but_explained,
    bias_factor,
    covariate_strengths,
    equal_share,
)
from itrstat._inference.finding import Finding
from itrstat._inference.wald import critical_value, degrees_of_freedom, errors_of, wald_columns
from itrstat._numerics.tolerances import TINY


def sensitivity(analysis: AnyAnalysis, *, strength: Any = None, level: float = LEVEL) -> Finding:
    claims, measured = claims_of(analysis), analysis.once("covariate strengths", covariate_strengths)
    rows = {name: exposed(claim) for name, claim in claims.items()}
    shares, like = read_strength(strength, measured)
    factor, critical = float(bias_factor(*shares)), critical_value(level, degrees_of_freedom(analysis.study))
    estimate, error = np.array([[one.estimate, errors_of(one.covariance)[0]] for one in rows.values()]).T
    table = wald_columns(list(rows), estimate, error, critical)
    for name, errors in (("robustness_value", 0.0), ("robustness_value_low", critical)):
        table[name] = equal_share(np.array([one.erasing(claims[term].side, errors) for term, one in rows.items()]))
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
        scene={
            "reach": dict(zip(table["term"], map(float, reaches), strict=True)),
            "covariates": measured.assign(covariate=measured["covariate"].map(words)),
        },
    )


def own_sensitivity(analysis: AnyAnalysis) -> Finding:
    return analysis.once("sensitivity", sensitivity)


def exposed(claim: Claim) -> Exposed:
    """Its reach is sigma nu. nu^2 is the mean of 2 sum(c_k^2 / p_k) - alpha^2, which an error in p hardly moves.

    Where that is less than any propensities allow, (sum |c_k|)^2, it is the mean of alpha^2.
    """
    scores, choices = claim.scores, claim.choices
    study, squared = scores.study, scores.means.residual**2
    plain = (choices * scores.inverse).sum(axis=1) ** 2
    debiased = 2 * (choices**2 / scores.propensities).sum(axis=1) - plain
    weights = debiased if study.mean(debiased) >= study.mean(np.abs(choices).sum(axis=1) ** 2) else plain
    variance, second = study.mean(squared), study.mean(weights)
    reach = float(np.sqrt(variance * second))
    influence = (variance * (weights - second) + second * (squared - variance)) / max(2 * reach, TINY)
    return claim.exposed_to(study, reach, influence * study.weights / study.n)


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
