"""Ways in which a term may differ between the arms.

The arms' deviations from their mean are written in K - 1 contrasts. A term may set one arm apart, move the arms in
proportion as doses do, or give every arm a function of its own. With two arms these are all the same.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from itrstat._base.types import Array


def contrasts_of(shares: Array, without: Array | None = None) -> Array:
    """[arm, contrast]: all contrasts, with unit variance under the shares; or those orthogonal to some columns."""
    root = np.sqrt(shares)[:, None]
    taken = root if without is None else np.hstack([root, root * without])
    return linalg.null_space(taken.T) / root


def leading_contrast(scores: Array, contrasts: Array) -> tuple[Array, float]:
    """The unit combination of `contrasts` with the largest chi-square, and the log of what choosing it is charged.

    `scores` is [feature, contrast], with unit variance under the null. By Laplace's rule, fitting a direction among J
    contrasts costs (J - 1) / 2 log(1 + chi-square / J).
    """
    values, vectors = np.linalg.eigh(scores.T @ scores)
    count = contrasts.shape[1]
    return contrasts @ vectors[:, -1], (count - 1) / 2 * np.log1p(values[-1] / count)


class Patterns(NamedTuple):
    """A pattern is some orthonormal combinations of the contrasts, each of which has a function with the same prior."""

    combinations: Array  # [contrast, combination]
    members: Array  # [pattern, combination]: 1 where the pattern has it
    log_prior: Array

    def combine(self, scores: Array) -> Array:
        """From [..., contrast, model] to [..., combination, model]."""
        return self.combinations.T @ scores if self.members.size > 1 else scores

    def as_contrasts(self, coefficients: Array) -> Array:
        """The other way."""
        return self.combinations @ coefficients if self.members.size > 1 else coefficients

    @classmethod
    def free(cls, count: int) -> "Patterns":
        return cls(np.eye(count), np.ones((1, count)), np.zeros(1))

    @classmethod
    def one_arm(cls, contrasts: Array) -> "Patterns":
        combinations = contrasts.T / np.linalg.norm(contrasts, axis=1)
        return cls(combinations, np.eye(len(contrasts)), np.full(len(contrasts), -np.log(len(contrasts))))

    @classmethod
    def in_proportion(cls, scores: Array) -> "Patterns":
        combination, charge = leading_contrast(scores, np.eye(scores.shape[1]))
        return cls(combination[:, None], np.ones((1, 1)), np.array([-charge]))

    @classmethod
    def any_of(cls, *kinds: "Patterns") -> "Patterns":
        """The kinds are equally likely, for want of a reason."""
        combinations, members, log_priors = zip(*kinds, strict=True)
        return cls(np.hstack(combinations), linalg.block_diag(*members), np.hstack(log_priors) - np.log(len(kinds)))
