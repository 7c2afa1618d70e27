"""Bands give any patient an interval. Like an effect, they hold nothing that grows with n, and no patient's row."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

from itrstat._base.types import Array
from itrstat._rule.fields import Sizes


class Interval(NamedTuple):
    std_error: Array
    low: Array
    high: Array


class Bands(ABC):
    kind: ClassVar[str]  # its line in BANDS
    sizes: ClassVar[Sizes]
    trusts_index: ClassVar[bool] = False  # so that it holds only if one well-determined index is the whole effect

    @abstractmethod
    def of_patients(self, effect: Any, x: Array, middle: Array, level: float) -> Interval:
        """For rows with no missing value, whose effects are `middle`."""

    @abstractmethod
    def of_typical(self, middle: Array, axes: list[Array], level: float) -> Interval:
        """For the typical patient at some values of the effect's `axes`, where the effect is `middle`."""

    @abstractmethod
    def critical_values(self, level: float) -> Any:
        """For a script that has no t distribution."""

    def to_plain(self) -> dict[str, Any]:
        return {"kind": self.kind, **{name: getattr(self, name) for name in self.sizes}}

    @classmethod
    @abstractmethod
    def from_plain(cls, given: Mapping[str, Any], effect: Any, columns: int) -> Self:
        """Raises ValueError or KeyError if it is damaged."""
