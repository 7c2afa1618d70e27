"""An effect says how much an arm helps a patient. Nothing in one grows with n or holds a patient's row."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.tolerances import ROUNDING
from itrstat._rule.fields import Sizes, checked_fields
from itrstat._rule.picture import Picture
from itrstat._working.prognosis import Prognosis


class Effect(ABC):
    """One arm's effect against the control, reduced to what new patients need.

    Its words are about a benefit, which is sign * effect - cost.
    """

    kind: ClassVar[str]  # its line in EFFECTS
    sizes: ClassVar[Sizes]
    benefit_name: ClassVar[str] = "benefit"
    no_index: ClassVar[str] = (
        '{what} needs a single index, which method="flexible" does not have, nor a fit with too many columns for one. '
        '{instead}, or fit with method="efficient" and fewer covariates.'
    )
    no_intervals: ClassVar[str] = (
        'With method="flexible", a patient\'s interval needs shrink=True, and a rule saved in format version 3 or '
        "later. Fit again, or use inference.groups for intervals in groups of patients."
    )

    @abstractmethod
    def effect_of(self, x: Array) -> Array: ...

    def parts(self, x: Array) -> Array:
        """Roughly how much each column moves the effect among these rows, on any scale."""
        return np.ones(x.shape[1])

    def axes(self, x: Array) -> list[Array]:
        """The scores of each row along which the effect is a curve."""
        return [self.effect_of(x)]

    @property
    @abstractmethod
    def bound(self) -> float:
        """That no patient's effect passes in size."""

    def who_benefits(self, sign: float, cost: float, names: Sequence[str]) -> str:
        """Words that follow "treat if"."""
        return f"the predicted {self.benefit_name} is above {'the cost' if cost else 'zero'}"

    def risks(self, x: Array) -> dict[str, Array]:
        """Each row's risk scores that the effect follows, by name."""
        return {}

    def effect_given(self, columns: Array) -> Array:
        """From the covariates and then the `risks`, which need not be the ones that those covariates give."""
        return self.effect_of(columns)

    @abstractmethod
    def picture(self, names: Sequence[str]) -> Picture: ...

    @abstractmethod
    def formula(self, names: Sequence[str]) -> str:
        """How the covariates enter, in a line or two."""

    @abstractmethod
    def far_outside(self, x: Array) -> str:
        """A warning if some rows are beyond what the data can vouch for, or else an empty string."""

    @property
    def index(self) -> Any:
        """The `IndexCurve` that `coef` describes, or None if there is no such fit."""
        return None

    @property
    def rests_on_index(self) -> bool:
        """Whether that index is its own, and not another fit's."""
        return False

    @property
    def shared_curve(self) -> Any:
        """Its `IndexCurve` along the index that all of several arms share, or None if they share none."""
        return None

    @property
    def is_drawn_with_others(self) -> bool:
        """Whether a plot of all the arms is one panel along their shared index."""
        return False

    @property
    def follows_risk(self) -> bool:
        return False

    @property
    def is_of_all_arms(self) -> bool:
        """Whether it knows the control's outcome beyond a prognosis of all the arms, and not just of its own two."""
        return False

    def untreated(self, x: Array, prognosis: Prognosis) -> Array:
        """The expected outcome under the control."""
        return prognosis.mean(x) - prognosis.share * self.effect_of(x)

    def single_arm(self, sign: float, cost: float, share: float) -> int | None:
        """1 if everyone benefits, 0 if nobody does, and else None. `share` is of the fitted patients who do."""
        return round(share) if abs(share - 0.5) > 0.5 - ROUNDING else None

    def to_plain(self) -> dict[str, Any]:
        return {"kind": self.kind, **{name: getattr(self, name) for name in self.sizes}}

    @classmethod
    def from_plain(cls, given: Mapping[str, Any], columns: int) -> Self:
        """Raises ValueError or KeyError if it is damaged."""
        return cls(**checked_fields(cls.sizes, given, {"p": columns}))
