"""The saved form of a rule. docs/interface.md describes the format.

Every released version must stay readable: add a migration here, never edit a version's meaning.
"""

import hashlib
import json
import os
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.atomic import replacing
from itrstat._base.errors import InputError
from itrstat._input.encoding import Encoding, check_width
from itrstat._input.formula import Terms
from itrstat._input.limits import MAX_RULE_BYTES
from itrstat._input.safe_terms import check_safe
from itrstat._input.treatment import Arms
from itrstat._rule.bands import BAND_STRIDE, Bands
from itrstat._rule.learned import LearnedRule
from itrstat._rule.shape import Shape
from itrstat._rule.summary import HEADINGS, Summary

FORMAT, VERSION = "itrstat-rule", 1


@dataclass(eq=False)
class SavedRule(LearnedRule):
    encoding: Encoding
    arms: Arms
    outcome: str
    shape: Shape
    bands: Bands
    summary: Summary

    def __post_init__(self) -> None:
        self.determined = self.summary.direction_determined


def plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise InputError(f"{value!r} cannot be saved. Use numbers or text for treatment labels and levels, and fit again.")


def pack(state: Any) -> Any:
    """A transform's state in JSON's terms, marking the arrays and number-keyed dicts that it lacks."""
    if isinstance(state, np.ndarray):
        return {"array": state.tolist()}
    return {"pairs": [[key, pack(value)] for key, value in state.items()]} if isinstance(state, dict) else state


def unpack(state: Any) -> Any:
    if not isinstance(state, dict):
        return state
    return np.array(state["array"], dtype=float) if "array" in state else {k: unpack(v) for k, v in state["pairs"]}


def checksum(body: Any) -> str:
    """Of the values, not their layout, so that reformatting a file does no harm."""
    return hashlib.sha256(json.dumps(body, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def to_text(saved: LearnedRule, summary: Summary) -> str:
    encoding = saved.encoding
    body = {
        "outcome": saved.outcome,
        "treatment": asdict(saved.arms),
        "covariates": {
            "columns": encoding.terms.columns,
            "terms": encoding.terms.terms,
            "names": encoding.names,
            "levels": encoding.levels,
            "factors": encoding.factors,
            "categories": encoding.categories,
            "transforms": pack(encoding.transform_state),
        },
        "curve": asdict(saved.shape),
        "intervals": asdict(saved.bands),
        "summary": summary.to_dict(),
    }
    body = json.loads(json.dumps(body, default=plain))
    return json.dumps({"format": FORMAT, "version": VERSION, "sha256": checksum(body), "rule": body}, allow_nan=False)


def write_rule(path: str | os.PathLike[str], rule: LearnedRule, summary: Summary) -> None:
    text = to_text(rule, summary)
    if len(text) > MAX_RULE_BYTES:
        raise InputError(
            f"The rule would take more than the limit of {MAX_RULE_BYTES // 2**20} MB. Use fewer covariates."
        )
    with replacing(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8")


def read_rule(path: str | os.PathLike[str]) -> SavedRule:
    name = os.fspath(path)
    try:
        with open(os.path.expanduser(name), "rb") as file:
            content = file.read(MAX_RULE_BYTES + 2)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from error
    if len(content) > MAX_RULE_BYTES + 1:
        raise InputError(f"{name} is past the limit of {MAX_RULE_BYTES // 2**20} MB for a saved rule. Check the path.")
    return from_text(content, name)


def from_text(content: str | bytes, name: str) -> SavedRule:
    try:
        document = json.loads(content)
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise InputError(f"{name} is not an itrstat rule. Give a file written by save() or `itrstat fit --save`.")
        version = document["version"]
        if version > VERSION:
            raise InputError(
                f"{name} has format version {version}, newer than this itrstat's {VERSION}. Upgrade itrstat."
            )
        if version != VERSION or checksum(document["rule"]) != document["sha256"]:
            raise ValueError("it has changed since it was saved")
        return read_version_1(document["rule"])
    except InputError:
        raise
    except (
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        IndexError,
        RecursionError,
        OverflowError,
    ) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{name} is damaged or is not a saved rule ({reason}). Restore it, or save it again."
        ) from error


def read_version_1(body: dict[str, Any]) -> SavedRule:
    given = body["covariates"]
    terms = Terms(tuple(map(tuple, given["terms"])), tuple(given["columns"]), {})
    check_safe(terms)
    check_width(terms, given["levels"])
    encoding = Encoding(
        terms,
        tuple(given["names"]),
        given["levels"],
        tuple(given["factors"]),
        unpack(given["transforms"]),
        given["categories"],
    )
    p, points, steps = len(encoding.names), len(body["curve"]["grid"]), len(body["curve"]["thresholds"])
    coarse = len(range(0, points, BAND_STRIDE))
    sizes: dict[str, tuple[int, ...]] = {
        "coef": (p,), "centre": (p,), "grid": (points,), "effect": (points,), "sign": (), "cost": (),
        "histogram": (len(body["curve"]["histogram"]),), "thresholds": (steps,), "shares": (steps,),
        "typical": (coarse, p), "cross": (coarse, p), "covariance": (p, p),
    }  # fmt: skip

    def numbers(kind: Any, section: dict[str, Any]) -> Any:
        arrays = {field.name: np.array(section[field.name], dtype=float) for field in fields(kind)}
        for name, array in arrays.items():
            if array.shape != sizes.get(name, (coarse,)) or not array.size or not np.isfinite(array).all():
                raise ValueError(f"{name} has the wrong shape, or is not finite")
        return kind(**{name: array if array.ndim else float(array) for name, array in arrays.items()})

    shape = numbers(Shape, body["curve"])
    if coarse < 2 or (np.diff(shape.grid) < 0).any():
        raise ValueError("its grid is out of order")
    summary: dict[str, Any] = {
        name: pd.DataFrame(value) if name in HEADINGS else tuple(value) if isinstance(value, list) else value
        for name, value in body["summary"].items()
    }
    return SavedRule(
        encoding,
        Arms(**body["treatment"]),
        body["outcome"],
        shape,
        numbers(Bands, body["intervals"]),
        Summary(**summary),
    )
