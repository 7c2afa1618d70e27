"""Read from a file the columns that the flags name."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import pandas as pd

from itrstat._base.options import DEFAULTS
from itrstat._files.cells import MISSING, Conventions, loosely
from itrstat._files.reading import read_sheet
from itrstat._files.sheet import Sheet
from itrstat._input.costs import cost_columns
from itrstat._input.encoding import Encoding
from itrstat._input.events import event_column
from itrstat._input.formula import names_in
from itrstat._input.reader import KEYWORDS
from itrstat._input.response import ROLES


def options_of(arguments: Namespace) -> dict[str, Any]:
    """The flags as options of `fit`."""
    options = {name: value for name, value in vars(arguments).items() if name in DEFAULTS and value is not None}
    return options | ({"labels": dict(options["labels"])} if "labels" in options else {})


def harm_flags(arguments: Namespace) -> dict[str, Any]:
    """Those that describe the harm's outcome, as options of `fit`."""
    flags = {name.removeprefix("harm_"): value for name, value in vars(arguments).items() if name.startswith("harm_")}
    return {name: value for name, value in flags.items() if value is not None}


def model_columns(given: Mapping[str, Any]) -> list[str]:
    names = cost_columns(given.get("cost"))
    for role in ("formula", "propensity", "baseline", "confounders"):
        value = given.get(role)
        if isinstance(value, str) and "~" in value:
            names += names_in(value)
        elif isinstance(value, str) and value not in KEYWORDS.get(role, ()):
            names.append(value)
        elif isinstance(value, dict):
            names += [column for column in value.values() if isinstance(column, str)]
    return names


def outcome_columns(*sources: Any) -> list[str]:
    """Those that the flags, or a rule's origin, name or test beside the outcome's own."""
    named = filter(None, (getattr(source, role, None) for source in sources for role in ROLES))
    return [name for one in named for name in (one, event_column(one))]


def read_study(arguments: Namespace) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The columns that the flags name, and the flags as options of `fit`."""
    labels = [name for name in (arguments.treatment, arguments.cluster) if name]
    numbers = [arguments.weights, *outcome_columns(arguments), getattr(arguments, "risk_groups", None)]
    named = [
        *labels,
        *filter(None, numbers),
        *(getattr(arguments, "subgroups", None) or []),
        *model_columns(vars(arguments)),
    ]
    if getattr(arguments, "harm", None):
        named += [*names_in(arguments.harm), *outcome_columns(Namespace(**harm_flags(arguments)))]
    names = [name for name in named if name != "."]
    return open_sheet(arguments, names).typed(names, labels=labels, everything="." in named), options_of(arguments)


def open_sheet(arguments: Namespace, names: list[str]) -> Sheet:
    given = {option.name: getattr(arguments, option.name) for option in fields(Conventions)}
    return read_sheet(arguments.file, names, Conventions(**given))


def open_patients(
    arguments: Namespace, names: list[str], encodings: Sequence[Encoding], keep_case: bool = True
) -> Sheet:
    """New patients, for rules that read them so."""
    arguments.keep_case |= keep_case  # a rule matches its own levels, exactly if it can
    levels = (level for encoding in encodings for name in encoding.factors for level in encoding.levels[name])
    if arguments.na is None and any(loosely(level) in MISSING for level in levels):
        arguments.na = []  # a rule has a level such as NA
    return open_sheet(arguments, names)


def split_commas(items: Any) -> Any:
    return items and [part.strip() for item in items for part in item.split(",") if part.strip()]
