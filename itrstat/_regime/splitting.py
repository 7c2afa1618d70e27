"""Whether the arms of an earlier stage need an index each, at a later one."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from itrstat._base.types import Array
from itrstat._input import limits
from itrstat._numerics.rows import has_three_values, weighted_gram
from itrstat._numerics.threads import some_rows
from itrstat._numerics.tolerances import TINY
from itrstat._numerics.whitening import inverse_root
from itrstat._working.outliers import clipped_standard, winsorised
from itrstat._working.study import Study

# A needless split doubles the variance of the index, and a missed one costs about the size of what the test missed.
# The part `stages_tuning` of the benchmarks set this.
SPLIT_BELOW = 0.02
TESTED_ROWS = 20_000  # with more, whatever is too small to show costs next to nothing
ROWS_PER_TERM = 10  # of the test's regression, below which it leaves out the squares
SPARE = 1.25  # times the fewest rows that can be fitted, so that a fold of a group can be too


def arm_to_split_on(study: Study, propensities: Array, earlier: Mapping[str, Array]) -> str | None:
    """`earlier` holds each row's arm at the earlier stages that may tailor this one."""
    candidates = {name: groups for name, groups in earlier.items() if can_split(study, groups)}
    if candidates and study.n > TESTED_ROWS:
        rows = np.arange(study.n)[some_rows(study.n, TESTED_ROWS)]
        study, propensities = study.take(rows), propensities[rows]
        candidates = {name: groups[rows] for name, groups in candidates.items()}
    p_values = {name: interaction_p_value(study, propensities, groups) for name, groups in candidates.items()}
    if not p_values or len(p_values) * min(p_values.values()) >= SPLIT_BELOW:
        return None
    return min(p_values, key=p_values.__getitem__)


def can_split(study: Study, groups: Array) -> bool:
    """Whether there are several groups, and each has enough rows, arms and clusters for a fit of its own."""
    least_rows = max(limits.MIN_ROWS, limits.MIN_ROWS_PER_COLUMN * len(study.covariate_names))
    least_in_arm = max(limits.MIN_PER_ARM, len(study.covariate_names) + 2)
    for group in (levels := np.unique(groups)):
        inside = groups == group
        in_arms = min((inside & arm).sum() for arm in study.arm_masks())
        if inside.sum() < SPARE * least_rows or in_arms < SPARE * least_in_arm:
            return False
        if study.clusters is not None and len(np.unique(study.clusters[inside])) < SPARE * limits.MIN_CLUSTERS:
            return False
    return len(levels) > 1


def interaction_p_value(study: Study, propensities: Array, groups: Array) -> float:
    """A score test that the effect's terms in the covariates are the same in every group.

    With R = 1(A = k) - p_k for each arm but the control, G the groups' flags and B the covariates and their squares,
    the null model regresses Y on B, G, G B, R, R B and R G (Robinson 1988). The test is of R G B: by a chi-square on
    the linear terms, and by the largest z of them all, with Bonferroni's correction.
    """
    flags = 1.0 * (groups[:, None] == np.unique(groups)[1:])
    surprise = (np.column_stack(study.arm_masks()) - propensities)[:, 1:]
    within = [j for j in range(study.x.shape[1]) if any(np.ptp(study.x[groups == g, j]) for g in np.unique(groups))]
    if not within:
        return 1.0
    linear = clipped_standard(study, study.x)[:, within]
    squares = linear[:, has_three_values(linear)] ** 2
    copies = (1 + flags.shape[1]) * (1 + surprise.shape[1])
    is_large = study.n >= ROWS_PER_TERM * copies * (linear.shape[1] + squares.shape[1])
    terms = np.hstack([linear, squares - squares.mean(axis=0)]) if is_large else linear
    common = np.column_stack([np.ones(study.n), terms, flags])
    null = np.hstack(
        [common, clipped_standard(study, study.covariates), products(flags, terms), products(surprise, common)]
    )
    null = null @ inverse_root(weighted_gram(null, study.weights))

    def beyond_null(columns: Array) -> Array:
        return columns - null @ (null.T @ (study.weights[:, None] * columns))

    by_arm_and_group = products(surprise, flags)
    scores = beyond_null(products(terms, by_arm_and_group)) * beyond_null(winsorised(study.y)[:, None])
    scores *= study.weights[:, None]
    total, covariance = scores.sum(axis=0), study.covariance(scores) * study.n / max(study.n - null.shape[1], 1)
    largest = np.max(total**2 / np.maximum(np.diag(covariance), TINY))
    lines = slice(linear.shape[1] * by_arm_and_group.shape[1])
    root = inverse_root(covariance[lines, lines])
    together = special.chdtrc(root.shape[1], np.sum((total[lines] @ root) ** 2)) if root.size else 1.0
    return float(2 * min(together, len(total) * special.chdtrc(1, largest)))


def products(first: Array, second: Array) -> Array:
    """Each column of the first times every column of the second."""
    return (first[:, :, None] * second[:, None]).reshape(len(first), -1)
