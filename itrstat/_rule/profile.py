"""The predicted effect against one covariate, as it is saved and drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from itrstat._base.types import Array
from itrstat._rule.fields import Sizes, checked_fields


@dataclass(frozen=True, eq=False, kw_only=True)
class Profile:
    """The mean of the predictions among the patients with each value. Whatever goes with that value is included."""

    sizes: ClassVar[Sizes] = {
        "along": ("points",), "effect": ("points",), "errors": ("some",), "edges": ("edges",), "histogram": ("bins",),
        "explained": (),
    }  # fmt: skip

    covariate: str
    levels: Sequence[str]  # of a factor, or of a number with few values; empty for any other number
    along: Array  # a grid, or the levels' positions
    effect: Array
    errors: Array  # the mean standard error of those patients' predictions; empty if they have none
    edges: Array  # of the histogram's bins; empty for levels
    histogram: Array  # the share of the patients in each bin, or at each level
    explained: float  # the share of the predictions' variance

    def to_plain(self) -> dict[str, Any]:
        return vars(self)

    @classmethod
    def from_plain(cls, given: Mapping[str, Any]) -> "Profile":
        levels = list(map(str, given["levels"]))
        found = cls(covariate=str(given["covariate"]), levels=levels, **checked_fields(cls.sizes, given, {}))
        bins = len(levels) or len(found.edges) - 1
        if len(found.errors) not in (0, len(found.along)) or len(found.histogram) != bins:
            raise ValueError("its profile is incomplete")
        return found
