"""A rule as plain values, in the layout of the current version."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from itrstat._input.encoding import Encoding
from itrstat._input.formula import Terms
from itrstat._input.imputation import Imputation
from itrstat._input.safe_terms import check_safe
from itrstat._input.treatment import Arms, ManyArms
from itrstat._input.width import check_width
from itrstat._rule.bands import Bands
from itrstat._rule.kinds import (
    bands_from_plain,
    policy_from_plain,
    policy_to_plain,
    threshold_from_plain,
    threshold_to_plain,
)
from itrstat._rule.layout import OF_TEXT, Layout
from itrstat._rule.learned import AnyRule, LearnedRule
from itrstat._rule.many_arms import ArmsRule
from itrstat._rule.origin import Origin
from itrstat._rule.outcomes import prognosis_from_plain, prognosis_to_plain
from itrstat._rule.policy import Policy
from itrstat._rule.profile import Profile
from itrstat._rule.reasons import Reasons
from itrstat._rule.summary import Summary
from itrstat._rule.threshold import Threshold
from itrstat._working.prognosis import Prognosis

TEXT_COLUMNS = ("arm", "term", "treated_side")  # of the summary's tables


@dataclass(eq=False, kw_only=True)
class SavedRule(LearnedRule):
    encoding: Encoding
    arms: Arms
    outcome: str
    nobs: int
    threshold: Threshold
    policy: Policy
    origin: Origin
    bands: Bands | None
    prognosis: Prognosis | None
    summary: Summary
    reasons: Reasons | None = None
    profiles: Sequence[Profile] = ()

    def __post_init__(self) -> None:
        self.determined = self.summary.direction_determined


@dataclass(eq=False, kw_only=True)
class SavedArms(ArmsRule):
    encoding: Encoding
    arms: ManyArms
    outcome: str
    contrasts: Sequence[SavedRule]
    nobs: int
    policy: Policy
    origin: Origin
    summary: Summary


def pack(state: Any) -> Any:
    """A transform's state in JSON's terms, marking the arrays and number-keyed dicts that it lacks."""
    if isinstance(state, np.ndarray):
        return {"array": state.tolist()}
    return {"pairs": [[key, pack(value)] for key, value in state.items()]} if isinstance(state, dict) else state


def unpack(state: Any) -> Any:
    if not isinstance(state, dict):
        return state
    return np.array(state["array"], dtype=float) if "array" in state else {k: unpack(v) for k, v in state["pairs"]}


def table_to_plain(table: pd.DataFrame) -> dict[str, list[Any]]:
    """JSON has no infinity, so an unbounded interval's ends are the text "-inf" and "inf"."""
    return {
        str(name): [str(cell) if isinstance(cell, float) and not math.isfinite(cell) else cell for cell in cells]
        for name, cells in table.to_dict("list").items()
    }


def table_from_plain(columns: dict[str, list[Any]]) -> pd.DataFrame:
    return pd.DataFrame(
        {name: cells if name in TEXT_COLUMNS else np.array(cells, dtype=float) for name, cells in columns.items()}
    )


def summary_to_plain(summary: Layout) -> dict[str, Any]:
    return {name: table_to_plain(one) if isinstance(one, pd.DataFrame) else one for name, one in vars(summary).items()}


def summary_parts(given: dict[str, Any]) -> dict[str, Any]:
    """From which a summary is made again."""

    def part(name: str, value: Any) -> Any:
        if isinstance(value, dict):
            return pd.DataFrame(value, dtype=object) if name in OF_TEXT else table_from_plain(value)
        return tuple(value) if isinstance(value, list) else value

    return {name: part(name, value) for name, value in given.items()}


def encoding_to_plain(encoding: Encoding) -> dict[str, Any]:
    return {
        "columns": encoding.terms.columns,
        "terms": encoding.terms.terms,
        "names": encoding.names,
        "levels": encoding.levels,
        "factors": encoding.factors,
        "categories": encoding.categories,
        "transforms": pack(encoding.transform_state),
        "gaps": encoding.imputation and asdict(encoding.imputation),
        "stand_ins": encoding.stand_ins if encoding.imputation else {},
        "spelled": encoding.spelled,
        "is_by_level": encoding.is_by_level,
        "array_columns": encoding.array_columns,
        "parts": list(map(encoding_to_plain, encoding.parts)),
    }


def encoding_from_plain(given: dict[str, Any]) -> Encoding:
    terms = Terms(tuple(map(tuple, given["terms"])), tuple(given["columns"]), {})
    check_safe(terms)
    check_width(terms, given["levels"])
    names, imputation = tuple(given["names"]), given["gaps"] and Imputation(**given["gaps"])
    if imputation and imputation.fill(np.zeros((1, len(imputation.means)))).size != len(names):
        raise ValueError("its imputation does not match its columns")
    return Encoding(
        terms=terms,
        names=names,
        levels=given["levels"],
        factors=tuple(given["factors"]),
        transform_state=unpack(given["transforms"]),
        categories=given["categories"],
        imputation=imputation,
        stand_ins=given["stand_ins"],
        spelled=tuple(given["spelled"]),
        is_by_level=bool(given["is_by_level"]),
        array_columns=tuple(given["array_columns"]),
        parts=tuple(map(encoding_from_plain, given.get("parts", ()))),
    )


def to_body(rule: AnyRule, encoding: Encoding, summarise: Callable[[AnyRule], Summary]) -> dict[str, Any]:
    def contrast(one: LearnedRule) -> dict[str, Any]:
        return {
            **threshold_to_plain(one.threshold),
            "nobs": one.nobs,
            "intervals": one.bands and one.bands.to_plain(),
            "prognosis": one.prognosis and prognosis_to_plain(one.prognosis),
            "reasons": one.reasons and one.reasons.to_plain(),
            "profiles": [profile.to_plain() for profile in one.profiles],
            "summary": summary_to_plain(summarise(one)),
        }

    body: dict[str, Any] = {
        "outcome": rule.outcome,
        "treatment": {"name": rule.arms.name, "arms": rule.arms.every},
        "covariates": encoding_to_plain(encoding),
        "contrasts": [contrast(one) for one in rule.contrasts],
        "policy": policy_to_plain(rule.policy),
        "origin": rule.origin.to_plain(),
    }
    if len(rule.contrasts) > 1:
        body |= {"nobs": rule.nobs, "summary": summary_to_plain(summarise(rule))}
    return body


def from_body(body: dict[str, Any]) -> SavedRule | SavedArms:
    encoding, outcome = encoding_from_plain(body["covariates"]), body["outcome"]
    origin = Origin.from_plain(body["origin"])
    labels = (tuple(label) if isinstance(label, list) else label for label in body["treatment"]["arms"])
    arms = ManyArms(body["treatment"]["name"], tuple(labels))

    def contrast(arm: int, given: dict[str, Any]) -> SavedRule:
        threshold = threshold_from_plain(given, len(encoding.names))
        return SavedRule(
            encoding=encoding,
            arms=arms.pair(arm),
            outcome=outcome,
            nobs=int(given["nobs"]),
            threshold=threshold,
            policy=threshold,
            origin=origin,
            bands=bands_from_plain(given["intervals"], threshold.effect, len(encoding.names)),
            prognosis=given["prognosis"] and prognosis_from_plain(given["prognosis"], len(encoding.names)),
            summary=Summary(**summary_parts(given["summary"])),
            reasons=given.get("reasons")
            and Reasons.from_plain(given["reasons"], threshold.effect, len(encoding.names)),
            profiles=list(map(Profile.from_plain, given.get("profiles", ()))),
        )

    contrasts = [contrast(*pair) for pair in zip(range(1, len(arms.every)), body["contrasts"], strict=True)]
    policy = policy_from_plain(body["policy"], [one.threshold for one in contrasts])
    if len(contrasts) == 1:
        return replace(contrasts[0], policy=policy)
    return SavedArms(
        encoding=encoding,
        arms=arms,
        outcome=outcome,
        contrasts=contrasts,
        nobs=int(body["nobs"]),
        policy=policy,
        origin=origin,
        summary=Summary(**summary_parts(body["summary"])),
    )
