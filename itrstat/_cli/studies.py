"""The commands that set methods side by side."""

import json
import runpy
from argparse import Namespace
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import pandas as pd

import itrstat
from itrstat._base.atomic import replacing
from itrstat._base.errors import InputError
from itrstat._cli.outputs import check_outputs, print_json, save_figure
from itrstat._cli.reading import read_study, split_commas
from itrstat._compare.comparison import DEFAULT_METHODS
from itrstat._files.sheet import Sheet
from itrstat._files.writing import write_table
from itrstat.r_bridge._calls import RFunction


def files_in(*lists: Any) -> list[str]:
    return [text.rpartition(":")[0] for texts in lists for text in split_commas(texts) or () if ":" in text]


def loader() -> Callable[[str, str], Any]:
    """Reads FILE:NAME, and runs each Python file once."""
    run = cache(runpy.run_path)

    def load(text: str, remedy: str) -> Any:
        path, _, name = text.rpartition(":")
        try:
            if path.lower().endswith(".r"):
                return RFunction.of(f"source({json.dumps(path)}, local = TRUE); get({json.dumps(name)})")
            return run(path)[name]
        except Exception as error:
            raise InputError(f"Cannot load {text!r} ({error!r}). {remedy}") from error

    return load


def read_methods(texts: Any, load: Callable[[str, str], Any]) -> dict[str, Any]:
    labels = [text.rpartition(":")[2] for text in split_commas(texts)]
    if len(set(labels)) < len(labels):
        raise InputError(f"The method {max(labels, key=labels.count)!r} is given twice. Give each its own name.")
    remedy = "Give a method's name, FILE.py:NAME or FILE.R:NAME."
    return dict(zip(labels, (load(text, remedy) if ":" in text else text for text in split_commas(texts)), strict=True))


def save_table(table: pd.DataFrame, path: str, **markups: Callable[[], str]) -> None:
    """`markups` are by the suffix that asks for each."""
    if (markup := markups.get(Path(path).suffix.lower()[1:])) is None:
        write_table(Sheet(table.iloc[:, :0]), table, path)
        return
    with replacing(path) as temporary:
        temporary.write_text(markup(), encoding="utf-8")


def compare(arguments: Namespace) -> None:
    check_outputs(arguments, arguments.file, *files_in(arguments.methods))
    methods, (data, options) = read_methods(arguments.methods or DEFAULT_METHODS, loader()), read_study(arguments)
    found = itrstat.compare(
        arguments.formula, data, treatment=arguments.treatment, methods=methods, repeats=arguments.repeats, **options
    )
    if arguments.out:
        save_table(found.table, arguments.out, md=found.to_markdown, tex=found.to_latex)
    if arguments.decisions:
        rows = pd.concat([found.folds, found.decisions], axis=1)
        save_table(rows.rename_axis([*rows.index.names[:-1], "row"]).reset_index(), arguments.decisions)
    if arguments.plot:
        save_figure(found.plot(), arguments.plot)
    if arguments.json:
        print_json({"table": found.table, "agreement": found.agreement.to_dict(), "notes": found.notes})
    else:
        print(found)


def read_design(text: str, load: Callable[[str, str], Any]) -> Any:
    """A scenario that has no name takes its variable's."""
    design = int(text) if text.isdigit() else load(text, "A design is 1 to 6, or FILE.py:NAME.")
    if isinstance(design, RFunction):
        raise InputError(f"{text} is an R function. Run a design that is written in R with simulate_itr().")
    if isinstance(design, itrstat.simulate.Scenario) and design.name is None:
        design.name = text.rpartition(":")[2]
    return design


def simulate(arguments: Namespace) -> None:
    check_outputs(arguments, *files_in(arguments.designs, arguments.methods))
    load = loader()
    study = itrstat.simulate.run(
        [read_design(text, load) for text in split_commas(arguments.designs)] or range(1, 7),
        cases=split_commas(arguments.cases),
        methods=arguments.methods and read_methods(arguments.methods, load),
        n=arguments.n,
        replicates=arguments.replicates,
        n_test=arguments.n_test,
        seed=arguments.seed,
        n_jobs=arguments.jobs,
        checkpoint=arguments.checkpoint,
    )
    if arguments.json:
        print_json({name: getattr(study, name) for name in ("table", "cells", "scores", "differences", "notes")})
    else:
        print(study)
    if arguments.out:
        table = arguments.table or study.first_table
        markups = {"md": partial(study.to_markdown, table), "tex": partial(study.to_latex, table)}
        save_table(getattr(study, table), arguments.out, **markups)
    if arguments.plot:
        save_figure(study.plot(arguments.measure), arguments.plot)
