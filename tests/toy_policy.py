"""A policy that the package does not have: one arm above the median of one covariate, and another below it."""

from dataclasses import asdict, dataclass

import numpy as np

import itrstat
from itrstat._analysis.judged import Applied, judged
from itrstat._rule.policy import Policy


@dataclass(frozen=True)
class MedianSplit(Policy):
    kind = "median_split"
    script = "(policy, x) => (x[policy.column] > policy.cut ? policy.above : policy.below)"

    column: int
    cut: float
    below: int
    above: int
    shares: list

    @classmethod
    def learn(cls, study, effects):
        gains = np.column_stack([np.zeros(study.n), *(effect.effect_of(study.x) for effect in effects)])
        cuts = np.median(study.x, axis=0)
        totals = np.array([[gains[~side].sum(axis=0), gains[side].sum(axis=0)] for side in (study.x > cuts).T])
        column = int(totals.max(axis=2).sum(axis=1).argmax())
        below, above = totals[column].argmax(axis=1).tolist()
        arms = np.where(study.x[:, column] > cuts[column], above, below)
        shares = np.bincount(arms, minlength=gains.shape[1]) / study.n
        return cls(column, float(cuts[column]), below, above, shares.tolist())

    def arms(self, x, costs, labels=None):
        return np.where(x[:, self.column] > self.cut, self.above, self.below)

    @property
    def arm_shares(self):
        return np.array(self.shares)

    def in_words(self, arms, names):
        return f"give {arms.every[self.above]} if {names[self.column]} is high, and else {arms.every[self.below]}."

    def to_plain(self):
        return asdict(self)

    @classmethod
    def from_plain(cls, given, thresholds):
        return cls(**{name: value for name, value in given.items() if name != "kind"})


def under_toy_policy(fit):
    """The same effects, with the policy learned on all rows and again without each fold."""
    host = fit._analysis

    def applied(rows, thresholds):
        policy = MedianSplit.learn(host.study.take(rows), [one.effect for one in thresholds])
        return Applied(host.encoding, host.study.x, policy, thresholds, host.contrasts[0].prognosis)

    def relearn(fold):
        return applied(host.folds != fold, [one.held_out.thresholds[fold] for one in host.contrasts])

    return itrstat.Fit(
        judged(host, applied(np.arange(host.study.n), [one.threshold for one in host.contrasts]), relearn)
    )
