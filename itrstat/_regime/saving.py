"""The saved form of a regime, which holds each stage's rules in theirs. docs/using/saved-rules.md has the format."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from itrstat._base.errors import InputError
from itrstat._input.coding import Coding
from itrstat._input.costs import as_source
from itrstat._input.formula import Terms, joined
from itrstat._input.gaps import Gap
from itrstat._input.recorded import Recorded, codings_in, records_from_plain, records_to_plain
from itrstat._input.safe_terms import check_safe, safe_expression
from itrstat._regime.columns import deciding_columns
from itrstat._regime.learned import EARLIER_STAGE, AnyRegime, Branch, Decision, Path
from itrstat._regime.summary import GRADES, RegimeSummary
from itrstat._rule import saving
from itrstat._rule.document import summary_parts, summary_to_plain, to_body
from itrstat._rule.learned import AnyRule
from itrstat._rule.origin import Origin
from itrstat._rule.summary import Summary
from itrstat._working.study import CostSource


@dataclass(eq=False, kw_only=True)
class SavedRegime(AnyRegime):
    outcome: str
    sign: float
    nobs: int
    decisions: Sequence[Decision]
    paths: Sequence[Path]
    origin: Origin
    summary: RegimeSummary


def check_can_save(regime: AnyRegime) -> None:
    for rule in regime.rules:
        check_safe(rule.encoding.terms)


def regime_to_body(
    regime: AnyRegime, summary: RegimeSummary, summarise: Callable[[AnyRule], Summary]
) -> dict[str, Any]:
    def plain(branch: Branch) -> dict[str, Any]:
        rule = branch.rule and to_body(branch.rule, branch.rule.encoding, summarise)
        when = [[name, levels] for name, levels in branch.when.items()]
        return vars(branch) | {"when": when, "rule": rule, "gaps": [gap.to_plain() for gap in branch.gaps]}

    return {
        "outcome": regime.outcome,
        "sign": regime.sign,
        "nobs": regime.nobs,
        "rule_version": saving.VERSION,
        "stages": [
            vars(one) | {"branches": list(map(plain, one.branches)), "recorded": records_to_plain(one.recorded)}
            for one in regime.decisions
        ],
        "origin": regime.origin.to_plain(),
        "paths": [path._asdict() for path in regime.paths],
        "summary": summary_to_plain(summary),
    }


def labels_from_plain(labels: Sequence[Any]) -> tuple[Any, ...]:
    return tuple(tuple(label) if isinstance(label, list) else label for label in labels)


def branch_from_plain(given: dict[str, Any], labels: Sequence[Any], rule_version: int, is_last: bool) -> Branch:
    rule = given["rule"] and saving.rule_from_body(given["rule"], rule_version)
    for one in () if rule is None or is_last else (rule, *rule.contrasts):
        one.withheld = EARLIER_STAGE
    branch = Branch(
        when={name: labels_from_plain(levels) for name, levels in given["when"]},
        arms=labels_from_plain(given["arms"]),
        rule=rule,
        effects=np.array(given["effects"], dtype=float),
        arm=None if given["arm"] is None else int(given["arm"]),
        nobs=int(given["nobs"]),
        gaps=list(map(Gap.from_plain, given.get("gaps", ()))),  # which versions 1 and 2 lack
    )
    count = 1 + len(branch.effects) if rule is None else len(rule.arms.every)
    if not (set(branch.arms) <= set(labels) and 0 <= (branch.arm or 0) < count == len(branch.arms)):
        raise ValueError("a stage's arms do not match its rule")
    return branch


def costs_in_rules(labels: Sequence[Any], branches: Sequence[Branch]) -> list[CostSource]:
    """Version 1 held costs, and which way is better, only inside its rules."""
    contrasts = (one for branch in branches if branch.rule is not None for one in branch.rule.contrasts)
    known = {one.arms.treated: one.threshold.cost for one in contrasts}
    return [known.get(label, 0.0) for label in labels]


def recorded_in_rules(branches: Sequence[Branch]) -> dict[str, Recorded]:
    """Before version 3, a stage knew of its confounders only what its rules did; and without a rule, nothing."""
    rules = [branch.rule for branch in branches if branch.rule is not None]
    found = {}
    for role in ("formula", "confounders"):
        own = [rule.origin.recorded[role] for rule in rules]
        lost = dict.fromkeys(words for one in own for words in one.lost)
        found[role] = Recorded(joined(one.terms for one in own), tuple(lost))
    paths = [name for branch in branches for name in branch.when if name not in found["formula"].terms.columns]
    found["formula"] = Recorded(joined([Terms.of_columns(dict.fromkeys(paths)), found["formula"].terms]))
    if not rules:
        found["confounders"] = Recorded(Terms.of_columns([]), ("any confounders of a stage that nothing tailors",))
    return found


def origin_in_rules(outcome: str, decisions: Sequence[Decision]) -> Origin:
    """Before version 3, there were only the rules' own, and what each condition of eligibility says of its columns."""
    origins = [rule.origin for decision in decisions for rule in decision.rules]
    codebook = {name: coding for one in origins for name, coding in one.codebook.items()}
    for decision in decisions:
        if (names := deciding_columns(decision.eligible, ())) not in ([], [decision.eligible]):
            with suppress(InputError):  # it is the name of a column after all
                codebook |= codings_in(safe_expression(str(decision.eligible), names))
    return Origin(
        outcome=origins[0].outcome if origins else outcome,
        design=origins[0].design if origins else (),
        codebook=codebook,
        outcome_coding=next((rule.origin.outcome_coding for rule in decisions[-1].rules), Coding()),
    )


def regime_from_body(body: dict[str, Any], version: int) -> SavedRegime:
    rule_version, decisions = int(body["rule_version"]), []
    if not 1 <= rule_version <= saving.VERSION or not body["stages"] or body["summary"]["grade"] not in GRADES:
        raise ValueError("it is incomplete, or its rules are newer than this itrstat")
    for stage in body["stages"]:
        labels, is_last = labels_from_plain(stage["labels"]), stage is body["stages"][-1]
        branches = [branch_from_plain(one, labels, rule_version, is_last) for one in stage["branches"]]
        costs = costs_in_rules(labels, branches) if version == 1 else list(map(as_source, stage["costs"]))
        if len(costs) != len(labels):
            raise ValueError("a stage's costs do not match its arms")
        recorded = records_from_plain(stage["recorded"]) if version > 2 else recorded_in_rules(branches)
        parts = {"labels": labels, "costs": costs, "branches": branches, "recorded": recorded}
        decisions.append(Decision(**stage | parts))
    rules = (rule for decision in decisions for rule in decision.rules)
    sign = body["sign"] if version > 1 else next((rule.contrasts[0].threshold.sign for rule in rules), 1)
    return SavedRegime(
        outcome=body["outcome"],
        sign=float(sign),
        nobs=int(body["nobs"]),
        decisions=decisions,
        origin=Origin.from_plain(body["origin"]) if version > 2 else origin_in_rules(body["outcome"], decisions),
        paths=[Path(tuple(path["steps"]), int(path["patients"])) for path in body["paths"]],
        summary=RegimeSummary(**summary_parts(body["summary"])),
    )


REGIME = saving.Format("itrstat-regime", 3, regime_from_body)
