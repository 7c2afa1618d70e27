"""The effect of a net benefit: an arm's benefit on one outcome, less a multiple of its harm on another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

from itrstat._base.types import Array
from itrstat._estimators.estimate import RISK
from itrstat._numerics.steps import Calculation, Steps
from itrstat._numerics.threads import some_rows
from itrstat._rule.fitted_effect import FittedEffect, Reach
from itrstat._rule.outline import Along, Outline
from itrstat._rule.spread import usual_reach
from itrstat._working.prognosis import Prognosis
from itrstat._working.study import Study

DESCRIBED_ROWS = 2000  # on which the covariates are ranked; predictions hold no noise, so a sample will do


class Addend(NamedTuple):
    """One of the two fitted effects."""

    effect: FittedEffect
    columns: Array  # where its covariates are, among those of both
    sign: float
    prognosis: Prognosis | None = None  # None for a fold, which needs no outcomes by arm

    def write_untreated(self, steps: Steps, own: Mapping[str, int]) -> int:
        """As `FittedEffect.untreated` has it. `own` has the columns of its effect's results."""
        assert self.prognosis is not None
        mean = steps.include(self.prognosis.calculation, covariates=self.columns)["mean"]
        if "control" in own:
            return steps.sum([mean, own["control"]])
        return steps.sum([mean, own["effect"]], [1.0, -self.prognosis.share])


def net_calculation(first: Addend, second: Addend, exchange: float, columns: int) -> Calculation:
    """With each outcome's effect Q, and a sign s that is 1 where more of it is better:

    benefit = s_1 Q_1        harm = -s_2 Q_2        effect = benefit - exchange * harm
    """
    steps = Steps(columns)
    own, other = (steps.include(one.effect.calculation, covariates=one.columns) for one in (first, second))
    results = {"benefit": steps.sum([own["effect"]], first.sign), "harm": steps.sum([other["effect"]], -second.sign)}
    results["effect"] = steps.sum([results["benefit"], results["harm"]], [1.0, -exchange])
    for role, results_of_one in (("benefit", own), ("harm", other)):
        results |= {f"{RISK} ({role})": results_of_one[RISK]} if RISK in results_of_one else {}
    if first.prognosis is not None:
        untreated = [first.write_untreated(steps, own), second.write_untreated(steps, other)]
        results["control"] = steps.sum(untreated, [first.sign, exchange * second.sign])
    return steps.giving(**results)


@dataclass(frozen=True, eq=False, kw_only=True)
class NetEffect(FittedEffect):
    kind: ClassVar[str] = "net_benefit"
    benefit_name: ClassVar[str] = "net benefit"
    no_index: ClassVar[str] = "{what} needs a single index, which a net benefit does not have. Ask each of its fits."
    no_intervals: ClassVar[str] = "A net benefit has an interval for one patient only if both of its fits have."

    definition: str = ""  # in words

    @classmethod
    def among(cls, study: Study, calculation: Calculation, exchange: float, changes: Sequence[str]) -> Self:
        """`changes` names the benefit and the harm, as in "reduction in the risk of stroke"."""
        times = "" if exchange == 1 else f"{exchange:g} times "
        axes = [f"predicted {changes[0]}", f"predicted {changes[1]}" + (f", times {exchange:g}" if times else "")]
        return cls(
            calculation=calculation,
            reach=Reach(study.mean(study.x), usual_reach(study, study.x.std(axis=0))),
            find_outline=partial(outline_of, study, calculation, exchange, axes),
            definition=f"The net benefit is the {changes[0]}, less {times}the {changes[1]}.",
        )

    def to_plain(self) -> dict[str, Any]:
        return super().to_plain() | {"definition": self.definition}

    @classmethod
    def from_plain(cls, given: Mapping[str, Any], columns: int) -> Self:
        found = replace(super().from_plain(given, columns), definition=str(given["definition"]))
        if not {"benefit", "harm"} <= set(found.calculation.results):
            raise ValueError("its net benefit is incomplete")
        return found

    def benefit_and_harm(self, x: Array) -> Array:
        """[row, 2], each in its own outcome's units."""
        return self.calculation.at(x, "benefit", "harm")

    def formula(self, names: Sequence[str]) -> str:
        return " ".join([self.definition, *self.described.on_drivers(names)])


def outline_of(study: Study, calculation: Calculation, exchange: float, names: Sequence[str]) -> Outline:
    """It is drawn along the benefit or along the weighted harm, whichever explains more of it."""
    steps = Steps(calculation.columns)
    own = steps.include(calculation, ["benefit", "harm"])
    axes = steps.giving(**{"axis 0": own["benefit"], "axis 1": steps.sum([own["harm"]], exchange)})
    effect, scores = calculation.at(study.x, "effect")[:, 0], axes.at(study.x, *axes.results).T
    fits = [Along.of(score, effect, study.weights) for score in scores]
    chosen = int(fits[1].left < fits[0].left)
    drivers = calculation.parts_in(study.x[some_rows(study.n, DESCRIBED_ROWS)], "effect")
    return Outline.along_axis(study, axes, fits, chosen, names[chosen], 0 * drivers, drivers)
