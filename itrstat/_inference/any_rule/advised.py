"""The effect among the patients to whom the rule gives one arm, by rules that had not seen them."""

from typing import NamedTuple

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.dr_scores import CAUTION, DoublyRobustScores
from itrstat._analysis.endpoints import scale_scores
from itrstat._analysis.held_out import own_fold
from itrstat._base.options import LEVEL
from itrstat._inference.finding import Estimated
from itrstat._inference.wald import critical_value, degrees_of_freedom
from itrstat._inference.within import LEAST_IN_ARM, group_means, oriented_log_ratio
from itrstat._numerics.pooling import POOL
from itrstat._numerics.tolerances import TINY

UNKNOWN = Estimated(np.nan, np.inf, -np.inf, np.inf)


class Effects(NamedTuple):
    """Of one arm against another, in some patients."""

    rows: int
    means: tuple[float, float]
    difference: Estimated
    ratio: Estimated | None = None  # None if none was asked for


def among_advised(
    analysis: AnyAnalysis, scores: DoublyRobustScores, advised: int, arms: tuple[int, int], scale: str = ""
) -> Effects:
    """The variances allow for the folds' disagreement as that of the rule's gain does, so the two tell one story."""
    study, by_fold = scores.study, analysis.held_out_arms == advised
    members = own_fold(by_fold, analysis.folds)[:, None]
    rows = int(members.sum())
    if rows < POOL or min(members[study.a == arm].sum() for arm in arms) < LEAST_IN_ARM:
        return Effects(rows, (np.nan, np.nan), UNKNOWN, UNKNOWN if scale else None)
    means = group_means(scores, members, arms)
    (difference,), influence = means.difference()
    variance, critical = study.covariance(influence).item(), critical_value(LEVEL, degrees_of_freedom(study))
    terms = by_fold * np.diff(scores.outcomes[:, arms])[:, 0] / study.mean(members)
    error = np.sqrt(variance + CAUTION * scores.disagreement(terms[..., None]).item())
    found = Effects(
        rows,
        (means.untreated.item(), means.treated.item()),
        Estimated(difference, error, difference - critical * error, difference + critical * error),
    )
    if not scale:
        return found
    endpoints = [group_means(one, members, arms) for one in scale_scores(analysis, scale)]
    (log,), influence = oriented_log_ratio(analysis, scale, endpoints)
    error *= np.sqrt(study.covariance(influence).item() / max(variance, TINY))
    with np.errstate(over="ignore"):
        ratio, low, high = np.exp(log + critical * error * np.array([0, -1, 1]))
    return found._replace(ratio=Estimated(ratio, ratio * error, low, high))
