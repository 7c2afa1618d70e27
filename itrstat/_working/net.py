"""The net outcome: a weighted sum of a benefit's outcome and a harm's, turned so that more is better."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from itrstat._base.types import Array
from itrstat._working.outcomes import Outcome
from itrstat._working.study import Study


@dataclass(frozen=True, eq=False, kw_only=True)
class Net(Outcome):
    """A study's `y` is the sum of the two unbiased forms, so nothing is left to be modelled or weighted for."""

    lacks: Array  # whether a patient lacks either outcome
    has_both: Array  # neither missing nor censored
    sentences: str  # the two outcomes' methods
    is_in_points: bool = False
    is_categorical: bool = False

    @classmethod
    def of(cls, studies: Sequence[Study], weights: Sequence[float]) -> "Net":
        """The studies have the same rows, and the benefit's is the first."""
        kinds = [study.outcome for study in studies]
        ends = np.array([kind.limits or (-np.inf, np.inf) for kind in kinds])
        limits = np.sort(np.diag(weights) @ ends, axis=1).sum(axis=0).tolist() if np.isfinite(ends).all() else ()
        return cls(
            limits=tuple(limits),
            lacks=np.any([study.outcome.is_missing(study.y) for study in studies], axis=0),
            has_both=np.all([study.outcome.is_known(study.y) for study in studies], axis=0),
            sentences=" ".join(dict.fromkeys(kind.methods for kind in kinds if kind.methods)),
            is_in_points=kinds[0].is_probability,
            is_categorical=all(kind.is_categorical for kind in kinds),
        )

    @property
    def methods(self) -> str:
        return self.sentences

    @property
    def is_probability(self) -> bool:
        return False

    def take(self, rows: Array) -> "Net":
        return replace(self, lacks=self.lacks[rows], has_both=self.has_both[rows])

    def is_missing(self, y: Array) -> Array:
        return self.lacks

    def is_known(self, y: Array) -> Array:
        return self.has_both
