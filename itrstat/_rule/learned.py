"""A treatment rule: what a fit and a saved file have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.arguments import as_count, as_share
from itrstat._base.display import wrap
from itrstat._base.errors import ExtrapolationWarning, InputError, Note, listing
from itrstat._base.types import Array
from itrstat._input.coding import Codebook, code_notes, without_unseen
from itrstat._input.costs import columns_among, costs_beyond_control
from itrstat._input.encoding import Encoding
from itrstat._input.gaps import Gap, of_arms, patient_gap_notes
from itrstat._input.limits import MAX_ARMS
from itrstat._input.table import Table
from itrstat._input.treatment import Arms, Labelled
from itrstat._numerics.threads import each_block
from itrstat._rule.allotting import warn_of_overspending, within_capacity
from itrstat._rule.bands import Bands
from itrstat._rule.effect import Effect
from itrstat._rule.index_curve import IndexCurve
from itrstat._rule.origin import Origin
from itrstat._rule.outcomes import arm_outcomes
from itrstat._rule.policy import Policy
from itrstat._rule.profile import Profile
from itrstat._rule.reasons import Reasons
from itrstat._rule.threshold import Threshold, benefits_of
from itrstat._working.prognosis import Prognosis
from itrstat._working.study import CostSource

INTERVAL_COLUMNS = ("estimate", "std_error", "conf_low", "conf_high")


class AnyRule(ABC):
    """How to read a patient, and what to tell them. A subclass supplies the parts."""

    encoding: Encoding
    arms: Labelled
    outcome: str
    nobs: int  # the rows that it was learned from
    policy: Policy
    origin: Origin
    contrasts: Sequence["LearnedRule"]  # each arm's rule against the control
    withheld: str = ""  # why it has no intervals, where that is not for its method

    @property
    @abstractmethod
    def coef(self) -> Any: ...

    @abstractmethod
    def warn_of_far_rows(self, x: Array) -> None: ...

    @abstractmethod
    def effect_of(self, x: Array) -> Array: ...

    @abstractmethod
    def predict(self, new: Any, interval: bool, level: float, unseen: str) -> Any: ...

    @abstractmethod
    def details(self) -> list[str]:
        """How each arm's effect is worked out."""

    @property
    def named_arms(self) -> Labelled:
        """With the treatment's label."""
        return self.arms.named(self.origin.labels.get(self.arms.name, self.arms.name))

    def in_words(self) -> str:
        return self.policy.in_words(self.named_arms, self.encoding.names)

    def headline(self) -> str:
        return f"Rule: {self.in_words()}"

    def describe(self) -> str:
        if lines := self.policy.lines(self.named_arms):
            return "\n".join([wrap(self.headline()), "", *(wrap(f"    {line}", " " * 16) for line in lines)])
        return "\n".join([wrap(self.headline()), *(wrap(line, "  ") for line in self.details())])

    def contrast(self, label: Any) -> "LearnedRule":
        if not (arm := self.arms.position(label, "")):
            raise InputError(f"{label!r} is the control. Choose from {listing(self.arms.every[1:], MAX_ARMS)}.")
        return self.contrasts[arm - 1]

    @property
    def codebook(self) -> Codebook:
        return self.origin.codebook

    @property
    def gaps(self) -> Sequence[Gap]:
        return self.origin.gaps

    def read(self, table: Table, unseen: str) -> tuple[Array, list[Note]]:
        """Encode new rows, with any doubts about how they are coded."""
        table, notes = without_unseen(table, self.encoding.codings, unseen)
        return self.encoding.matrix_of(table), notes + code_notes(table, self.codebook, self.encoding.terms.columns)

    def locate(self, new: Any, unseen: str = "raise") -> tuple[Array, pd.Index | None]:
        """Encode new patients, and warn of any who are unlike the study's."""
        table, index = self.encoding.table_of(new)
        x, notes = self.read(table, unseen)
        for note in (*notes, *patient_gap_notes(of_arms(self.gaps, self.arms.every), table)):
            note.warn()
        self.warn_of_far_rows(x)
        return x, index

    def outcomes_of(self, x: Array) -> Array:
        """[row, arm], the control first."""
        prognoses = [one.prognosis for one in self.contrasts if one.prognosis is not None]
        if not prognoses:
            raise InputError(
                "This rule was saved before format version 3, so it holds effects but not each arm's outcome. "
                "Fit and save it again."
            )
        found, is_known = np.full((len(x), len(self.arms.every)), np.nan), ~np.isnan(x.sum(axis=1))
        effects = np.column_stack([one.effect_of(x[is_known]) for one in self.contrasts])
        untreated = [one.effect.untreated(x[is_known], own) for one, own in zip(self.contrasts, prognoses, strict=True)]
        found[is_known] = arm_outcomes(prognoses, np.column_stack(untreated), effects)
        return found

    def predict_outcomes(self, new: Any, unseen: str) -> Any:
        x, index = self.locate(new, unseen)
        found = self.outcomes_of(x)
        return found if index is None else pd.DataFrame(found, index, self.arms.index)

    def parts_of(self, x: Array, index: pd.Index | None = None) -> pd.DataFrame:
        """The parts of each row's effect. With several arms, they stand under each arm's label."""
        tables = []
        for one in self.contrasts:
            if one.reasons is None:
                raise InputError(
                    "This rule was saved before format version 6, so it does not know the study's typical patient, "
                    "with whom an explanation starts. Fit and save it again."
                )
            tables.append(pd.DataFrame(one.reasons.parts(one.effect, x), index, one.reasons.names))
        if len(tables) == 1:
            return tables[0]
        arms = self.arms.index[1:].repeat([table.shape[1] for table in tables])
        whole = pd.concat(tables, axis=1)
        return whole.set_axis(pd.MultiIndex.from_arrays([arms, whole.columns]), axis=1)

    @property
    def cost_sources(self) -> tuple[CostSource, ...]:
        """Each arm's, the control first; empty unless patients have costs of their own."""
        pairs = [one.threshold.cost_sources for one in self.contrasts]
        return (pairs[0][0], *(own for _, own in pairs)) if pairs[0] else ()

    def cost_columns(self, capacity: int | None = None) -> list[str]:
        """Those that a recommendation needs."""
        is_needed = capacity is not None or (self.cost_sources and self.policy.weighs_costs)
        return columns_among(self.cost_sources) if is_needed else []

    def costs_of(self, table: Table, capacity: int | None = None) -> Array | None:
        """New rows' own costs as a `Study` has them, if a recommendation needs any."""
        return costs_beyond_control(table, self.cost_sources) if self.cost_columns(capacity) else None

    def recommend(self, new: Any, budget: float = 1.0, unseen: str = "raise", capacity: int | None = None) -> Any:
        x, index = self.locate(new, unseen)
        costs = self.costs_of(self.encoding.table_of(new)[0], capacity) if self.cost_sources else None
        arms = self.advice_for(x, costs, index, budget, capacity)
        labels = self.arms.labels(arms, arms < 0)
        return labels if index is None else pd.Series(labels, index=index, name=self.arms.name)

    def advice_for(
        self, x: Array, costs: Array | None, index: pd.Index | None, budget: float = 1.0, capacity: int | None = None
    ) -> Array:
        """Each row's arm, counted from the control; or -1 if it lacks a covariate or its cost."""
        budget = as_share(budget, "budget")
        is_known = ~np.isnan(x.sum(axis=1) + (0 if costs is None else costs.sum(axis=1)))
        arms = self.arms_for(x, costs, index, budget).astype(np.intp) * is_known
        if capacity is not None:
            gains = benefits_of([one.threshold for one in self.contrasts], x, costs)[np.arange(len(x)), arms]
            arms = within_capacity(arms, gains, as_count(capacity, "capacity"), x, index)
        warn_of_overspending(arms[is_known], budget)
        return np.where(is_known, arms, -1)

    def arms_for(self, x: Array, costs: Array | None, index: pd.Index | None, budget: float) -> Array:
        return self.policy.under_budget(budget).arms(x, costs, index)


class LearnedRule(AnyRule):
    """A rule for two arms."""

    arms: Arms
    threshold: Threshold  # on its effect, which is its policy unless it was given another
    bands: Bands | None
    prognosis: Prognosis | None  # None if it was saved without one
    determined: bool
    reasons: Reasons | None = None  # None if it was saved without them
    profiles: Sequence[Profile] = ()  # against the covariates that it rests on most

    @property
    def contrasts(self) -> Sequence["LearnedRule"]:  # type: ignore[override]
        return (self,)

    @property
    def effect(self) -> Effect:
        return self.threshold.effect

    def effect_of(self, x: Array) -> Array:
        return self.effect.effect_of(x)

    def needs_index(self, what: str, instead: str) -> InputError:
        return InputError(self.effect.no_index.format(what=what, instead=instead))

    def index_effect(self, what: str, instead: str) -> IndexCurve:
        if self.effect.index is None:
            raise self.needs_index(what, instead)
        return self.effect.index

    @property
    def coef(self) -> pd.Series:
        coef = self.index_effect(
            "A table of coefficients", "Use inference.modifiers to learn which covariates matter"
        ).coef
        found = pd.Series(coef.copy(), index=list(self.encoding.names), name="coef")
        if not self.effect.rests_on_index:
            found.attrs["note"] = "These describe the fit on one index beside the rule, and not what predict applies."
        return found

    def predict(self, new: Any, interval: bool, level: float, unseen: str) -> Any:
        x, index = self.locate(new, unseen)
        if interval:
            return self.interval_table(x, index, level)
        return self.effect_of(x) if index is None else pd.Series(self.effect_of(x), index=index, name="effect")

    def interval_table(self, x: Array, index: pd.Index | None, level: float) -> pd.DataFrame:
        return pd.DataFrame(dict(zip(INTERVAL_COLUMNS, self.intervals(x, level), strict=True)), index)

    def intervals(self, x: Array, level: float) -> Array:
        """The effects, their standard errors and the two bounds, as rows."""
        if (bands := self.bands) is None:
            raise InputError(self.withheld or self.effect.no_intervals)
        columns = np.full((4, len(x)), np.nan)
        columns[0] = self.effect_of(x)

        def fill(rows: slice) -> None:
            if (known := ~np.isnan(x[rows].sum(axis=1))).any():
                own = columns[:, rows]
                own[1:, known] = bands.of_patients(self.effect, x[rows][known], own[0, known], level)

        each_block(fill, len(x))
        return columns

    def warn_of_far_rows(self, x: Array) -> None:
        if message := self.effect.far_outside(x):
            Note(ExtrapolationWarning, message).warn()

    @property
    def plot_caution(self) -> str:
        lines = ["Patients have their own costs, and this is for the mean."] if self.threshold.cost_columns else []
        if self.bands is None:
            lines.append("These predictions have no intervals.")
        elif self.bands_are_in_doubt:
            lines.append("The index is not determined, so the band may be too narrow.")
        return " ".join(lines)

    @property
    def bands_are_in_doubt(self) -> bool:
        """The paper's take the index as nearly known. Those of the posterior allow for its being unknown."""
        return self.bands is not None and self.bands.trusts_index and not self.determined

    def details(self) -> list[str]:
        return [self.effect.formula(self.encoding.names)]
