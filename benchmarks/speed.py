"""Measure speed as ratios within one run.

Each side has a fresh process with the same cores, which also gives its peak memory. The sides take turns, as the
cores' pace drifts, and each one's best turn counts.
"""

import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from outcome_kinds import KINDS, KindCell
from outside import Acic
from results import Run
from risk_trials import LARGE, Censored, RiskCell
from stage_designs import many_stages, steady
from subgroups import Survival
from trials import MODEST

import itrstat
from itrstat import inference, simulate

MILLION = 1_000_000
SIX = {"6": replace(simulate.design(6), cases={"auto": {}})}


def seconds_of(work: Callable[..., Any], *arguments: Any, **options: Any) -> float:
    start = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - start


def theorems(fit: itrstat.Fit) -> list[pd.DataFrame]:
    return [result(fit).table for result in (inference.index, inference.roots, inference.value)]


def ours(X: Any, a: Any, y: Any, then: Callable[[itrstat.Fit], Any] = id, method: str = "efficient") -> itrstat.Fit:
    """As a learner, so that its time includes the checks of the input."""
    then(fit := itrstat.fit_arrays(X, a, y, method=method))
    return fit


def on(designs: Mapping[str, Any], n: int, method: Any) -> float:
    """A method's mean time on two samples of each design. It is NaN if the method is not installed."""
    return simulate.run(designs, methods=[method], n=n, replicates=2, n_test=100).scores["seconds"].mean()


def large(n: int, p: int, then: Callable[[itrstat.Fit], Any] = id, curve: Any = SIX["6"].curve) -> float:
    """Simulation 6, with inactive covariates after its four."""
    x, a, y = replace(SIX["6"], curve=curve).sample(n, seed=1)
    return seconds_of(ours, np.c_[x, np.random.default_rng(0).standard_normal((n, p - 4))], a, y, then)


def censored(n: int, arms: int = 2) -> float:
    scenario = Censored("linear")(random := np.random.default_rng(0))
    data = scenario.draw(random, n)[0]
    data["a"] *= random.integers(1, arms, n)
    return seconds_of(itrstat.fit, "y ~ .", data, treatment="a", **scenario.options)


def of_kind(kind: str, n: int = 1500) -> float:
    """The mean time of a fit to ten trials, of which half have a modifier."""
    random, total = np.random.default_rng(0), 0.0
    for shape in ("constant", "one covariate") * 5:
        plain = {"yes or no": None, "censored": "probability"}
        cell = RiskCell("relative", n, shape, target=plain[kind]) if kind in plain else KindCell(kind, shape, n)
        scenario = cell(random)
        total += seconds_of(itrstat.fit, "y ~ .", scenario.draw(random, n)[0], treatment="a", **scenario.options)
    return total / 10


def beyond_summary(kind: str, scale: str | None) -> float:
    """For 20 subgroups of 1,000 patients, of which two variables are not in the formula; or else for the summary."""
    data, options = Survival(3).study(np.random.default_rng(0))
    data = data.assign(y=data["event"]) if kind == "yes/no" else data
    options, by = options if kind == "censored" else {}, [f"x{j}" for j in (1, 2, 3, 4, 5, 6, 7, 9)]
    data["x2"] = data["x2"].mask(data.index % 5 == 0, "c")
    fit = itrstat.fit("y ~ x1 + x2 + x3 + x4 + x5 + x6", data, treatment="a", propensity=0.5, **options)  # type: ignore[arg-type]
    seconds = seconds_of(fit.summary)
    return seconds if scale is None else seconds_of(lambda: inference.subgroups(fit, by=by, scale=scale).table)


def regime(count: int, n: int = 1000, is_one_fit: bool = False) -> float:
    design = many_stages(*[steady] * count, n=n)
    study, stages = design.study(np.random.default_rng(0)), design.stages()
    if is_one_fit:
        return seconds_of(itrstat.fit, f"y {stages[-1].formula}", study, treatment=stages[-1].treatment)
    return seconds_of(itrstat.fit_stages, study, outcome="y", stages=stages)


def on_a_file(*words: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        x, a, y = simulate.design(6).sample(MILLION)
        itrstat.fit_arrays(x[:1000], a[:1000], y[:1000]).save(f"{folder}/rule.json")
        pd.DataFrame(x.round(3), columns=["x1", "x2", "x3", "x4"]).to_csv(f"{folder}/new.csv", index_label="id")
        return seconds_of(subprocess.run, [sys.executable, *words], cwd=folder, check=True, capture_output=True)


SUMMARISED = partial(ours, then=itrstat.Fit.summary)
PREDICT = ("-m", "itrstat", "predict", "rule.json", "new.csv", "--out", "out.csv")
COPY = ("-c", "import pandas; pandas.read_csv('new.csv').to_csv('out.csv')")
Sides = dict[str, Callable[[], float]]  # each does its work, and returns the seconds that count
# A group has its number of turns, our sides, and those that each of ours is set against.
GROUPS: dict[str, list[tuple[int, Sides, Sides]]] = {
    "speed": [
        (2, {"a modest trial": partial(on, MODEST, 1000, ours),
             "a modest trial, with its summary": partial(on, MODEST, 1000, SUMMARISED)},
         {"grf": partial(on, MODEST, 1000, "grf"), "simml": partial(on, MODEST, 1000, "simml")}),
        (1, {"a yes/no trial of 6,000": partial(on, LARGE, 6000, ours),
             "a yes/no trial of 6,000, with its summary": partial(on, LARGE, 6000, SUMMARISED)},
         {"grf": partial(on, LARGE, 6000, "grf")}),
        (1, {'"flexible" on ACIC': partial(on, {"2": Acic(2)}, 4000, partial(ours, method="flexible"))},
         {"grf": partial(on, {"2": Acic(2)}, 4000, "grf")}),
        (3, {"Simulation 6": partial(on, SIX, 500, partial(ours, then=theorems))},
         {"EconML's forest": partial(on, SIX, 500, "causal_forest"), "CAL": partial(on, SIX, 500, "cal")}),
    ],
    "outcome_speed": [
        (3, {kind: partial(of_kind, kind) for kind in KINDS if kind != "competing events"},
         {"yes or no": partial(of_kind, "yes or no")}),
        (3, {"competing events": partial(of_kind, "competing events")}, {"censored": partial(of_kind, "censored")}),
    ],
    "subgroups_speed": [
        (3, {f"subgroups of a {kind} outcome, by `{scale}`": partial(beyond_summary, kind, scale) for scale in scales},
         {f"the summary of a {kind} outcome": partial(beyond_summary, kind, None)})
        for kind, scales in (("numeric", ["difference"]), ("yes/no", ["risk"]), ("censored", ["difference", "hazard"]))
    ],
    "growth": [
        (3, {"Simulation 6, n = 1,000,000, 10 covariates": partial(large, MILLION, 10),
             "the same, with `index`, `roots` and `value`": partial(large, MILLION, 10, theorems)},
         {"sorting a million numbers": lambda: seconds_of(np.argsort, np.random.default_rng(0).random(MILLION))}),
        (1, {"n = 2,000, 300 inactive covariates, with `summary()`":
             partial(large, 2000, 300, itrstat.Fit.summary, np.zeros_like)},
         {"the fit alone": partial(large, 2000, 300, id, np.zeros_like)}),
        (2, {"censored, n = 200,000": partial(censored, 200_000),
             "the same, in five arms": partial(censored, 200_000, 5)},
         {"two arms, n = 50,000": partial(censored, 50_000)}),
        (9, {"two stages, n = 1,000": partial(regime, 2), "five stages, n = 1,000": partial(regime, 5)},
         {"one `fit`": partial(regime, 2, is_one_fit=True)}),
        (2, {"two stages, n = 200,000": partial(regime, 2, 200_000)}, {"n = 50,000": partial(regime, 2, 50_000)}),
        (1, {"`itrstat predict`, a CSV of 1,000,000 rows": partial(on_a_file, *PREDICT)},
         {"pandas, reading and writing it": partial(on_a_file, *COPY)}),
    ],
}  # fmt: skip


def turn(part: str, group: int, name: str) -> tuple[float, float]:
    """The seconds, and the peak memory in GB."""
    warnings.simplefilter("ignore")
    _, first, second = GROUPS[part][group]
    seconds = (first | second)[name]()
    peak = max(resource.getrusage(whose).ru_maxrss for whose in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return seconds, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def measure(run: Run) -> None:
    rows = []
    for group, (turns, first, second) in enumerate(GROUPS[run.part]):
        pools = {name: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) for name in first | second}
        each = [
            [pool.submit(turn, run.part, group, name).result() for name, pool in pools.items()] for _ in range(turns)
        ]
        best = dict(zip(pools, np.min(each, axis=0), strict=True))
        rows += [(work, *best[work], against, *best[against]) for work in first for against in second]
        for pool in pools.values():
            pool.shutdown()
    columns = ["work", "seconds", "peak_gb", "against", "their_seconds", "their_peak_gb"]
    run.keep("speed", pd.DataFrame(rows, columns=columns).dropna(), ["work", "against"])


PARTS = dict.fromkeys(GROUPS, measure)
