"""Read what earlier releases saved."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice, product
from typing import Any

import numpy as np

from itrstat._base.errors import InputError
from itrstat._input.coding import Coding
from itrstat._input.formula import Terms
from itrstat._input.recorded import Recorded, as_they_came, codings_in
from itrstat._input.safe_terms import columns_named_in, safe_expression
from itrstat._rule.checksums import digest, respelled
from itrstat._rule.origin import Described, Origin
from itrstat._rule.rationing import TICKET_STEPS, TIED_SHARE
from itrstat._rule.threshold import Threshold

MOST_RESPELLINGS = 512


def from_version_1(body: dict[str, Any]) -> dict[str, Any]:
    """Version 1 held one index for two arms, with no imputation, no limit on intervals and no advice but the rule."""
    arms, summary = body["treatment"], body["summary"]
    contrast = {
        "effect": body["curve"],
        "intervals": body["intervals"] | {"limit": 0},
        "summary": summary | {"advice": summary["rule"]},
    }
    return {
        "outcome": body["outcome"],
        "treatment": {"name": arms["name"], "arms": [arms["untreated"], arms["treated"]]},
        "covariates": body["covariates"] | {"gaps": None, "stand_ins": {}, "spelled": []},
        "contrasts": [contrast],
    }


def from_version_2(body: dict[str, Any]) -> dict[str, Any]:
    """Version 2 kept an effect and its threshold together, and had no policy, prognosis or count of rows."""
    contrasts = [
        one
        | split_shape(one["effect"])
        | {"nobs": rows_in(one["summary"]), "prognosis": None}
        | {"intervals": one["intervals"] and one["intervals"] | {"kind": "index", "holds": 0}}
        | {"summary": graded(one["summary"])}
        for one in body["contrasts"]
    ]
    if len(contrasts) == 1:
        return body | {"contrasts": contrasts, "policy": {"kind": "threshold"}}
    policy = {"kind": "best_arm", "shares": body["shares"]}
    summary = graded(body["summary"])
    return body | {"contrasts": contrasts, "policy": policy, "nobs": rows_in(summary), "summary": summary}


def from_version_3(body: dict[str, Any]) -> dict[str, Any]:
    """Version 3 fitted each of several arms against the control alone, and kept no table for a budget among them."""
    return body | {"policy": {"rationing": None, **body["policy"]}} if body["policy"]["kind"] == "best_arm" else body


def from_version_4(body: dict[str, Any]) -> dict[str, Any]:
    """Version 4 had no cards, and no `origin`. A censored outcome's horizon was only in its name, which is format."""
    censored = re.fullmatch(r"(time|the chance of being) free of .* (?:up to|at) ([\d.e+-]+)(?: \w+)?", body["outcome"])
    origin = Origin(
        outcome=None if censored else body["outcome"],
        horizon=float(censored[2]) if censored else None,
        target="probability" if censored and censored[1] != "time" else "mean",
        adjusted=body["covariates"]["columns"],
        patients=described_by_effect(body),
        recorded={"confounders": Recorded(Terms.of_columns([]), ("any confounders beyond the rule's covariates",))},
    )
    covariates = body["covariates"] | {"is_by_level": False, "array_columns": []}
    return body | {"covariates": covariates, "origin": origin.to_plain()}


def from_version_5(body: dict[str, Any]) -> dict[str, Any]:
    """Version 5 named its study's other columns, but kept neither their terms nor their coding, and had no sketch."""
    origin, covariates = Origin.from_plain(Origin().to_plain() | body["origin"]), body["covariates"]
    own = Recorded.from_plain(covariates | {"lost": []})
    coded = {one.covariate for one in origin.patients if one.level is not None}
    others = [name for name in origin.adjusted if name not in own.terms.columns]
    recorded = {"formula": own, "confounders": Recorded(as_they_came(others, coded), tuple(map(repr, others)))}
    codebook = {name: Coding(is_factor=True, is_open=True) for name in coded}
    if body["policy"]["kind"] == "card":
        recorded["formula"] = Recorded(as_they_came(own.terms.columns, coded))
        codebook |= flags_on_card(body["contrasts"][0]["effect"]["grouping"]["questions"], covariates["names"])
    if (outcome := computed_outcome(origin.outcome)) is not None:
        recorded["outcome"], codebook = Recorded(outcome), codebook | codings_in(outcome)
    prognosis = body["contrasts"][0]["prognosis"]
    codes = prognosis["limits"] if prognosis and origin.horizon is None else ()
    origin = replace(origin, recorded=recorded | dict(origin.recorded), codebook=codebook)
    return body | {"origin": replace(origin, outcome_coding=Coding(codes=codes)).to_plain()}


def flags_on_card(questions: list[dict[str, Any]], names: list[str]) -> dict[str, Coding]:
    """A number's two values were only in its question's words, as in "male = 1", which are format."""
    found = {}
    for question in questions:
        values = [re.search(r" = (-?[\d.e+-]+)$", question[answer]) for answer in ("no", "yes")]
        if all(values):
            found[names[question["column"]]] = Coding(codes=sorted(float(value[1]) for value in values if value))
    return found


def computed_outcome(text: str | None) -> Terms | None:
    """The terms of a formula's left side, if it was more than a column, and is one that a saved rule may hold."""
    if text is None or re.fullmatch(r"[\w. ]*", text) or "^" in text:  # which is a power in R alone
        return None
    try:
        return safe_expression(text, columns_named_in(text))
    except InputError:
        return None


def described_by_effect(body: Mapping[str, Any]) -> list[Described]:
    """The numbers that stand alone in the formula, from how the fit centred them.

    With several arms, that was on the patients of two arms only, and so is not used.
    """
    (first, *others), covariates = body["contrasts"], body["covariates"]
    known = first["prognosis"] or first["effect"]
    if others or "centre" not in known:
        return []
    scales = known["scale"] if first["prognosis"] else [None] * len(known["centre"])
    each = zip(covariates["names"], known["centre"], scales, strict=True)
    return [Described(name, None, mean, sd) for name, mean, sd in each if name in covariates["columns"]]


def graded(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Those versions never said "likely". Only the advice's first words, which are format, tell the others apart."""
    grade = "one arm" if re.match(r"\w+\W+give\W+everyone", summary["advice"]) else "unclear"
    return {**summary, "grade": "shown" if summary["personalising_helps"] else grade}


def rows_in(summary: Mapping[str, Any]) -> int:
    """Those versions had the count only in a sentence, which is part of their format and so cannot change."""
    return int(re.findall(r"; ([\d,]+) rows", summary["about"][0])[-1].replace(",", ""))


def split_shape(shape: Mapping[str, Any]) -> dict[str, Any]:
    """The effect and the threshold of a `shape`, as versions 1 and 2 of a rule and of an R fit hold them.

    Version 1 is always an index. It kept no lotteries, so its tickets are taken to be uniform.
    """
    tied = 1 + np.flatnonzero(-np.diff(np.atleast_1d(shape["shares"])) > TIED_SHARE)
    lottery = np.tile(np.linspace(0, 1, TICKET_STEPS + 1), len(tied))
    whole = {"kind": "index", "tied": tied, "lottery": lottery, **shape}
    if whole["kind"] == "index":
        whole |= {"curve": whole.pop("effect"), "values": [], "value_shares": []}
    threshold = {name: whole.pop(name) for name in Threshold.sizes}
    return {"effect": whole, "threshold": threshold}


# Each leads to the next version.
MIGRATIONS = {1: from_version_1, 2: from_version_2, 3: from_version_3, 4: from_version_4, 5: from_version_5}


def version_1_checksums(body: dict[str, Any]) -> Iterator[str]:
    """Version 1's checksum told 1 from 1.0. Yield the file's own, then those of the spellings that it may have had.

    Fitted numbers were all floats. The arms' labels and a factor's categories could be either.
    """
    yield digest(body)
    body = respelled(body, float)
    covariates = body["covariates"]
    owners = [(body, "treatment"), *((covariates["categories"], key) for key in covariates["categories"])]
    parts = [(owner, key, owner[key]) for owner, key in owners]
    open_parts = [part for part in parts if digest(respelled(part[2], as_integer)) != digest(part[2])]
    covariates["transforms"] = with_integer_keys(covariates["transforms"])
    for choice in islice(product((float, as_integer), repeat=len(open_parts)), MOST_RESPELLINGS):
        for (owner, key, value), spell in zip(open_parts[::-1], choice, strict=True):
            owner[key] = respelled(value, spell)
        yield digest(body)


def as_integer(number: float) -> float | int:
    return int(number) if number.is_integer() else number


def with_integer_keys(state: Any) -> Any:
    """In a transform's state, the keys of a polynomial's terms and a count of degrees of freedom were integers."""
    if not (isinstance(state, dict) and "pairs" in state):
        return state
    pairs = [
        [respelled(key, as_integer), respelled(value, as_integer) if key == "ddof" else with_integer_keys(value)]
        for key, value in state["pairs"]
    ]
    return {"pairs": pairs}
