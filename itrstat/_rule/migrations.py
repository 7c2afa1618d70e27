"""Read what earlier releases saved."""

from collections.abc import Iterator
from itertools import islice, product
from typing import Any

from itrstat._rule.checksums import digest, respelled

MOST_RESPELLINGS = 512


def from_version_1(body: dict[str, Any]) -> dict[str, Any]:
    """Version 1 held one index for two arms, with no gaps, no limit on its intervals and no advice but the rule."""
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
