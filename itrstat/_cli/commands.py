"""What each command does."""

import json
import math
import os
import re
import runpy
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import itrstat
from itrstat._base.arguments import as_level
from itrstat._base.atomic import replacing
from itrstat._base.errors import InputError, ItrstatWarning, MissingDataWarning, Note, listing
from itrstat._files.cells import Sheet
from itrstat._files.reading import read_sheet
from itrstat._files.writing import TABLE_SUFFIXES, write_table
from itrstat._input.formula import TOKEN
from itrstat._input.options import Options
from itrstat._input.reader import KEYWORDS
from itrstat._report.verdict import warn_of_intervals
from itrstat._rule.saving import read_rule

IMAGE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff")


def check_target(path: str | None, suffixes: tuple[str, ...] | None, *inputs: str) -> None:
    """Refuse a bad output path before any work is done, or any other file written."""
    if path is None:
        return
    target = Path(path).expanduser()
    if suffixes and target.suffix.lower() not in suffixes:
        raise InputError(f"Cannot tell what to write to {path}. End its name with one of {listing(suffixes)}.")
    if target.is_dir() or not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {path}. Choose a file in a folder that exists and that you can write to.")
    if any(target.exists() and os.path.exists(source) and target.samefile(source) for source in inputs):
        raise InputError(f"{path} is also an input, and would be overwritten. Choose another name.")


def save_figure(drawn: Any, path: str | Path) -> None:
    import matplotlib.pyplot as plt

    figure = (drawn[0] if hasattr(drawn, "__len__") else drawn).figure
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=150)
    plt.close(figure)


def print_json(value: Any) -> None:
    def plain(item: Any) -> Any:
        if isinstance(item, pd.DataFrame):
            return plain(item.to_dict("records"))
        if isinstance(item, dict):
            return {key: plain(inner) for key, inner in item.items()}
        if isinstance(item, list | tuple):
            return [plain(inner) for inner in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    print(json.dumps(plain(value), indent=2, ensure_ascii=False))


def read_study(arguments: Namespace) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The columns that the flags name, and the flags as options of `fit`."""
    options = {name: value for name, value in vars(arguments).items() if hasattr(Options, name) and value is not None}
    labels = [name for name in (arguments.treatment, arguments.cluster) if name]
    names, everything = [*labels, *filter(None, [arguments.weights])], False
    for role in ("formula", "propensity", "baseline", "confounders"):
        given = getattr(arguments, role)
        if isinstance(given, str) and "~" in given:
            for token in TOKEN.finditer(given):
                called = re.match(r"\s*(\(|=(?!=))", given[token.end() :])
                names += filter(None, [token["quoted"], token["ticked"], not called and token["name"]])
                everything |= bool(token["dot"])
        elif isinstance(given, str) and given not in KEYWORDS.get(role, ()):
            names.append(given)
    sheet = open_sheet(arguments, names)
    return sheet.typed(names, labels=labels, everything=everything), options


def open_sheet(arguments: Namespace, names: list[str]) -> Sheet:
    return read_sheet(
        arguments.file, names, encoding=arguments.encoding, decimal=arguments.decimal, tab=arguments.sheet
    )


def fit(arguments: Namespace) -> None:
    check_target(arguments.save, None, arguments.file)
    check_target(arguments.plot, IMAGE_SUFFIXES, arguments.file)
    data, options = read_study(arguments)
    fitted = itrstat.fit(arguments.formula, data, treatment=arguments.treatment, **options)
    summary = fitted.summary()
    if arguments.save:
        fitted.save(arguments.save)
    if arguments.plot:
        save_figure(fitted.plot(), arguments.plot)
    if arguments.json:
        score = {} if summary.index.empty else {"anchor": fitted.anchor, "coef": fitted.coef.to_dict()}
        print_json({"nobs": fitted.nobs, **score, **vars(summary)})
    else:
        print(summary)


def predict(arguments: Namespace) -> None:
    check_target(arguments.out, TABLE_SUFFIXES, arguments.rule, arguments.file)
    rule = read_rule(arguments.rule)
    names = list(rule.encoding.terms.columns)
    sheet = open_sheet(arguments, names)
    new = sheet.typed(names, labels=rule.encoding.factors)
    level, (x, index) = as_level(arguments.level), rule.locate(new)
    added = {"effect": (effect := rule.shape.effect_of(x))}
    if rule.bands is None:
        Note(ItrstatWarning, "A flexible rule gives no patient an interval, so those columns are left out.").warn()
    else:
        _, added["effect_low"], added["effect_high"] = rule.intervals(x, level)
        warn_of_intervals(rule)
    added["recommendation"] = rule.choose(x, index, effect, arguments.budget)
    if lacking := int(np.isnan(effect).sum()):
        Note(MissingDataWarning, f"{lacking:,} of {len(new):,} rows lack a covariate, and get no prediction.").warn()
    write_table(sheet, pd.DataFrame(added, index=index), arguments.out)


def compare(arguments: Namespace) -> None:
    check_target(arguments.plot, IMAGE_SUFFIXES, arguments.file)
    data, options = read_study(arguments)
    found = itrstat.compare(
        arguments.formula,
        data,
        treatment=arguments.treatment,
        methods=split_commas(arguments.methods),
        **options,
    )
    if arguments.plot:
        save_figure(found.plot(), arguments.plot)
    if arguments.json:
        print_json({"table": found.table, "agreement": found.agreement.to_dict(), "notes": found.notes})
    else:
        print(found)


def split_commas(items: Any) -> Any:
    return items and [part.strip() for item in items for part in item.split(",") if part.strip()]


def read_design(text: str) -> Any:
    if text.isdigit():
        return int(text)
    path, _, name = text.rpartition(":")
    try:
        design = runpy.run_path(path)[name]
    except Exception as error:
        raise InputError(f"Cannot load the design {text!r} ({error!r}). Give 1 to 6, or FILE.py:NAME.") from error
    return design


def simulate(arguments: Namespace) -> None:
    check_target(arguments.out, TABLE_SUFFIXES)
    check_target(arguments.plot, IMAGE_SUFFIXES)
    study = itrstat.simulate.run(
        [read_design(text) for text in split_commas(arguments.designs)] or range(1, 7),
        cases=split_commas(arguments.cases),
        methods=split_commas(arguments.methods),
        n=arguments.n,
        replicates=arguments.replicates,
        seed=arguments.seed,
        n_jobs=arguments.jobs,
        checkpoint=arguments.checkpoint,
    )
    if arguments.out:
        write_table(Sheet(study.table.iloc[:, :0]), study.table, arguments.out)
    if arguments.json:
        print_json({"table": study.table, "cells": study.cells})
    else:
        print(study)
    if arguments.plot:
        save_figure(study.plot(), arguments.plot)
