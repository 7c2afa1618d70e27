"""The saved form of a rule. docs/interface.md describes the format.

Every released version must stay readable: add a migration to `migrations`, never edit a version's meaning.
"""

import json
import math
import os
from dataclasses import asdict, dataclass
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
from itrstat._rule.checksums import checksum
from itrstat._rule.index_shape import IndexShape
from itrstat._rule.learned import LearnedRule
from itrstat._rule.migrations import from_version_1, version_1_checksums
from itrstat._rule.shape import Shape
from itrstat._rule.shapes import checked_fields, shape_from_plain, shape_to_plain
from itrstat._rule.summary import HEADINGS, Summary

FORMAT, VERSION = "itrstat-rule", 2
TEXT_COLUMNS = ("term", "treated_side")  # of the summary's tables


@dataclass(eq=False)
class SavedRule(LearnedRule):
    encoding: Encoding
    arms: Arms
    outcome: str
    shape: Shape
    bands: Bands | None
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
        "effect": shape_to_plain(saved.shape),
        "intervals": saved.bands and asdict(saved.bands),
        "summary": summary.to_dict() | {name: table_to_plain(getattr(summary, name)) for name in HEADINGS},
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
        document = json.loads(content, parse_int=lambda text: -0.0 if text == "-0" else int(text))
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise InputError(f"{name} is not an itrstat rule. Give a file written by save() or `itrstat fit --save`.")
        version = document["version"]
        if version > VERSION:
            raise InputError(
                f"{name} has format version {version}, newer than this itrstat's {VERSION}. Upgrade itrstat."
            )
        body = document["rule"]
        if version < 1 or document["sha256"] not in (version_1_checksums(body) if version == 1 else [checksum(body)]):
            raise ValueError("it has changed since it was saved")
        return read_body(from_version_1(body) if version == 1 else body)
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


def read_body(body: dict[str, Any]) -> SavedRule:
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
    lengths, bands = {"p": len(encoding.names)}, None
    shape = shape_from_plain(body["effect"], lengths)
    if isinstance(shape, IndexShape):
        lengths["coarse"] = max(2, len(shape.grid[::BAND_STRIDE]))
        bands = Bands(**checked_fields(Bands.sizes, body["intervals"], lengths))
    summary: dict[str, Any] = {
        name: table_from_plain(value) if name in HEADINGS else tuple(value) if isinstance(value, list) else value
        for name, value in body["summary"].items()
    }
    return SavedRule(encoding, Arms(**body["treatment"]), body["outcome"], shape, bands, Summary(**summary))
