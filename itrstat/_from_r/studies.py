"""Comparisons and simulation studies, in which Python calls back the R that started it."""

import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.arguments import as_choice, as_count, as_level
from itrstat._base.markup import latex_table, markdown_table
from itrstat._base.options import Options
from itrstat._base.types import Array
from itrstat._compare.comparison import check_no_method, run_comparison
from itrstat._compare.reading import read_methods
from itrstat._from_r.inputs import fit, prepare
from itrstat._from_r.wire import call_r
from itrstat._input.prepare import Prepared
from itrstat._input.table import Table
from itrstat._numerics.parallel import Workers
from itrstat.r_bridge._calls import RFunction, ask_r, host
from itrstat.simulate._cells import read_sources
from itrstat.simulate._run import run_study
from itrstat.simulate._scenario import NEW_ROWS, POPULATION, STUDY, Drawn, Source, sampled, whole_seed
from itrstat.simulate._scoring import TrueMeans
from itrstat.simulate._study import TABLES, brief_table

BATCHES_PER_WORKER = 4  # in one call to R's workers, between which the checkpoint and the progress bar catch up


@contextmanager
def calling_back(r: Callable[..., Any]) -> Iterator[None]:
    """`r` runs a function of the R package, given its name and its arguments."""

    def call(name: str, arguments: dict[str, Any]) -> dict[str, Any]:
        return {key: as_ask_r_gives(value) for key, value in call_r(r, name, arguments).items()}

    outer = dict(host)  # a learner may itself run a comparison
    host["call"] = call
    try:
        yield
    finally:
        host.clear()
        host.update(outer)


def as_ask_r_gives(value: Any) -> Any:
    if value is None or isinstance(value, dict | list | bytes | bytearray):
        return value
    values = np.atleast_1d(value)
    return values.astype(float) if values.dtype.kind in "biuf" else values.tolist()


def compare(
    inputs: dict[str, Any],
    methods: dict[str, Any],
    repeats: int,
    level: float,
    restudy: Callable[..., Any],
    r: Callable[..., Any],
) -> dict[str, Any]:
    def reanalyse(changes: Mapping[str, Any]) -> AnyAnalysis:
        return fit(call_r(restudy, dict(changes)), rule_matters=False)

    with calling_back(r):
        read, repeats, level = read_methods(methods or {}), as_count(repeats, "repeats", least=1), as_level(level)
        check_no_method(inputs["options"] or {})
        found = run_comparison(analysis := fit(inputs, rule_matters=False), reanalyse, read, repeats, level)
    positions = {label: arm for arm, label in enumerate(analysis.arms.every)}
    return {
        "table": found.table,
        "title": found.title,
        "notes": found.notes,
        "agreement": found.agreement.to_numpy(),
        "folds": found.folds.to_numpy(),
        "decisions": found.decisions.map(positions.get).astype(int),
        "rows": analysis.prepared.as_given(analysis.prepared.rows),
        "arm": analysis.prepared.as_given(analysis.study.a),
    }


class RScenario(Source):
    """R draws the tables and builds their matrices, so that its formula habits work."""

    def __init__(self, function: RFunction, name: str, method: str) -> None:
        self.function, self.name, self.method = function, name, method

    def drawn(self, seed: list[int], n: int, n_test: int) -> Drawn:
        self.function.load()
        seeds = np.array([whole_seed([*seed, *stream]) for stream in (POPULATION, STUDY, NEW_ROWS)])
        which = {"key": self.function.key, "seeds": seeds, "sizes": np.array([n, n_test])}
        found = ask_r("replicate_truth", **which)
        means = pd.DataFrame(found["means"].reshape(len(found["labels"]), -1).T, columns=found["labels"])

        def read(changes: Mapping[str, Any]) -> tuple[Prepared, Array]:
            given = ask_r("replicate_inputs", **which, changes=dict(changes))
            prepared, width = prepare(given["inputs"]), len(given["inputs"]["x"].names)
            return prepared, prepared.encoding.encode(given["new"].reshape(width, -1).T)[0]

        patients = Table(found["costs"]) if found["costs"] else None
        truth = TrueMeans.of(means, Options.of(found["question"] or {}), found["weights"], patients)
        return Drawn(read, truth, lambda: [*sampled(found["numbers"][None]), *sampled(means), found["text"]])


def on_r_workers(
    spread: Callable[..., Any], count: int, work: Callable[[Any], list[Any]], batches: Sequence[Any]
) -> Iterator[list[Any]]:
    """Each of R's workers starts a Python of its own, and so can run R functions without rpy2."""
    from joblib import wrap_non_picklable_objects

    for start in range(0, len(batches), size := BATCHES_PER_WORKER * count):
        tasks = [wrap_non_picklable_objects(partial(work, batch)) for batch in batches[start : start + size]]
        yield from (pickle.loads(bytes(done)) for done in call_r(spread, list(map(pickle.dumps, tasks))))


def work(task: bytes, r: Callable[..., Any]) -> bytes:
    with calling_back(r):
        return pickle.dumps(pickle.loads(bytes(task))())


def workers_of(count: int, spread: Callable[..., Any]) -> int | Workers:
    return partial(on_r_workers, spread, int(count)) if count > 1 else 1


def design_of(one: dict[str, Any]) -> Any:
    """It has a `name`, which may be empty; and is `given` as for Python, or as a scenario of R's."""
    return RScenario(one["given"], one["name"], one["method"]) if isinstance(one["given"], RFunction) else one["given"]


def simulate(
    designs: list[dict[str, Any]],
    cases: Any,
    methods: dict[str, Any] | None,
    workers: int,
    spread: Callable[..., Any],
    r: Callable[..., Any],
    **settings: Any,
) -> dict[str, Any]:
    with calling_back(r):
        sources = read_sources([(one["name"] or None, design_of(one)) for one in designs], cases)
        study = run_study(sources, methods, workers=workers_of(workers, spread), **settings).study()
        names = ("scores", "differences", "replicate_scores", "notes", "table", "cells", "replicates", "curves")
        found = {name: getattr(study, name) for name in names}
    briefs = {name: brief_table(study, name) for name in TABLES if name != "table" or len(study.table)}
    return found | {"text": repr(study), "briefs": briefs, "first": study.first_table}


def export(columns: dict[str, Any], markup: str) -> str:
    write = markdown_table if as_choice(markup, "format", ("markdown", "latex")) == "markdown" else latex_table
    return write(pd.DataFrame(columns))
