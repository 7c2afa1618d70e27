"""Measure speed as ratios within one run. `timing.py` says how.

The part `release_speed` builds the release RELEASE into a temporary folder, and times the checkout against it.
"""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import portable_work
from itrstat.r_bridge import to_r
from itrstat.r_bridge._calls import ask_r
from itrstat.r_bridge._session import call, numbers
from outcome_kinds import KINDS, KindCell
from outside import Acic, benchtm
from results import ROOT, Run
from risk_trials import LARGE, Censored, RiskCell
from stage_designs import many_stages, steady
from subgroups import Survival
from timing import Side, in_turns, seconds_of, seconds_of_command
from trials import MODEST

import itrstat
from itrstat import inference, simulate

MILLION, RELEASE = 1_000_000, "a245f3e"
SIX = {"6": replace(simulate.design(6), cases={"auto": {}})}


def theorems(fit: itrstat.Fit) -> list[pd.DataFrame]:
    return [result(fit).table for result in (inference.index, inference.roots, inference.value)]


def test_and_modifiers(fit: itrstat.Fit) -> list[pd.DataFrame]:
    return [inference.heterogeneity(fit).table, inference.modifiers(fit).table]


def mean_over(designs: Iterable[Any], seconds: Callable[[simulate.Scenario, pd.DataFrame], float]) -> float:
    """On one study of each design, which is the same for every side."""
    found = []
    for seed, design in enumerate(designs):
        scenario = design(random := np.random.default_rng(seed))
        found.append(seconds(scenario, scenario.draw(random, design.n)[0]))
    return float(np.mean(found))


def by_default(designs: Iterable[Any], then: Callable[[itrstat.Fit], Any] = id, **options: Any) -> float:
    """From the table and the formula, so with all the checks of the input."""

    def seconds(scenario: simulate.Scenario, study: pd.DataFrame) -> float:
        given = {**scenario.options, **options}
        return seconds_of(lambda: then(itrstat.fit(scenario.formula, study, treatment="a", **given)))

    return mean_over(designs, seconds)


def by_grf(designs: Iterable[Any], with_test: bool = False) -> float:
    """As R times it, from a matrix that is ready."""

    def seconds(scenario: simulate.Scenario, study: pd.DataFrame) -> float:
        known = {name: scenario.options[name] for name in ("propensity", "horizon") if name in scenario.options}
        names = [name for name in study if name not in ("a", "y", "event")]
        return numbers(call("forest_seconds", study=to_r(study), names=names, with_test=with_test, **known))[0]

    if not ask_r("has_package", package="grf")["found"][0]:
        return np.nan
    call("source", file=str(Path(__file__).with_suffix(".R")))
    return mean_over(designs, seconds)


def with_theorems(X: Any, a: Any, y: Any) -> itrstat.Fit:
    theorems(fit := itrstat.fit_arrays(X, a, y))
    return fit


def as_learner(designs: Mapping[str, Any], n: int, method: Any) -> float:
    """A method's mean time on two samples of each design. It is NaN if the method is not installed."""
    return simulate.run(designs, methods=[method], n=n, replicates=2, n_test=100).scores["seconds"].mean()


def wide(p: int, n: int = 600) -> float:
    """One of the columns is prognostic, and two others modify the effect."""
    random = np.random.default_rng(0)
    x, a = random.standard_normal((n, p)), random.random(n) < 0.5
    return seconds_of(itrstat.fit_arrays, x, a, 0.6 * (x[:, 2] + a * (x[:, 0] - x[:, 1])) + random.standard_normal(n))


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


class Group(NamedTuple):
    """Each of our sides is set against each of the others. A side returns the seconds that count."""

    turns: int
    ours: Mapping[str, Callable[[], float]]
    others: Mapping[str, Callable[[], float] | Side]


def against_grf(name: str, designs: list[Any], **others: Callable[[], float]) -> Group:
    ours = {
        name: partial(by_default, designs),
        f"{name}, with its summary": partial(by_default, designs, itrstat.Fit.summary),
    }
    return Group(3, ours, {"grf": partial(by_grf, designs), **others})


def peers(run: Run, folder: Path) -> Iterable[Group]:
    yield against_grf("a modest trial", list(MODEST.values()), simml=partial(as_learner, MODEST, 1000, "simml"))
    yield against_grf("a yes/no trial of 6,000", list(LARGE.values()))
    acic = [Acic(setting) for setting in (1, 4, 7, 10)]
    ours = {"ACIC": partial(by_default, acic), 'ACIC, by "flexible"': partial(by_default, acic, method="flexible")}
    yield Group(3, ours, {"grf": partial(by_grf, acic)})
    others = {"EconML's forest": "causal_forest", "CAL": "cal"}
    yield Group(
        5,
        {"Simulation 6": partial(as_learner, SIX, 500, with_theorems)},
        {name: partial(as_learner, SIX, 500, method) for name, method in others.items()},
    )


def on_benchtm(run: Run, folder: Path) -> Iterable[Group]:
    for name, kind in (("yes/no", "binary"), ("survival", "survival")):
        designs = list(benchtm(kind, run.data).values())
        ours = {f"benchtm's {name} trials": partial(by_default, designs, test_and_modifiers)}
        yield Group(3, ours, {"grf": partial(by_grf, designs, with_test=True)})


def outcomes(run: Run, folder: Path) -> Iterable[Group]:
    others = {kind: partial(of_kind, kind) for kind in KINDS if kind != "competing events"}
    yield Group(3, others, {"yes or no": partial(of_kind, "yes or no")})
    yield Group(
        3, {"competing events": partial(of_kind, "competing events")}, {"censored": partial(of_kind, "censored")}
    )


def subgroups(run: Run, folder: Path) -> Iterable[Group]:
    for kind, scales in (("numeric", ["difference"]), ("yes/no", ["risk"]), ("censored", ["difference", "hazard"])):
        ours = {f"subgroups of a {kind} outcome, by `{one}`": partial(beyond_summary, kind, one) for one in scales}
        yield Group(3, ours, {f"the summary of a {kind} outcome": partial(beyond_summary, kind, None)})


def growth(run: Run, folder: Path) -> Iterable[Group]:
    yield Group(5, {"600 rows and 5,000 columns": partial(wide, 5000)}, {"2,000 columns": partial(wide, 2000)})
    ours = {
        "censored, n = 200,000": partial(censored, 200_000),
        "the same, in five arms": partial(censored, 200_000, 5),
    }
    yield Group(3, ours, {"two arms, n = 50,000": partial(censored, 50_000)})
    ours = {"two stages, n = 1,000": partial(regime, 2), "five stages, n = 1,000": partial(regime, 5)}
    yield Group(9, ours, {"one `fit`": partial(regime, 2, is_one_fit=True)})
    yield Group(3, {"two stages, n = 200,000": partial(regime, 2, 200_000)}, {"n = 50,000": partial(regime, 2, 50_000)})

    x, a, y = simulate.design(6).sample(MILLION)
    itrstat.fit_arrays(x[:1000], a[:1000], y[:1000]).save(folder / "rule.json")
    pd.DataFrame(x.round(3), columns=["x1", "x2", "x3", "x4"]).to_csv(folder / "new.csv", index_label="id")
    predict = partial(
        seconds_of_command, folder, "-m", "itrstat", "predict", "rule.json", "new.csv", "--out", "out.csv"
    )
    copy = partial(seconds_of_command, folder, "-c", "import pandas; pandas.read_csv('new.csv').to_csv('out.csv')")
    yield Group(5, {"`itrstat predict`, a CSV of 1,000,000 rows": predict}, {"pandas, reading and writing it": copy})


def against_release(run: Run, folder: Path) -> Iterable[Group]:
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", str(folder)]
    subprocess.run([*install, f"git+{ROOT.as_uri()}@{RELEASE}"], check=True)
    works = {
        "three arms, n = 1,200": partial(portable_work.three_arms, 1200),
        "`validate` with its summary, n = 300,000": partial(portable_work.validation, 300_000),
        "a million rows, Simulation 6": partial(portable_work.simulation_six, MILLION, 10),
        **{f"a million rows, {one}": partial(portable_work.large_trial, MILLION, one) for one in portable_work.EFFECTS},
    }
    for name, work in works.items():
        yield Group(5, {name: work}, {RELEASE: Side(work, folder)})


def measure(groups: Callable[[Run, Path], Iterable[Group]], run: Run) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for turns, ours, others in groups(run, Path(folder)):
            sides = {name: one if isinstance(one, Side) else Side(one) for name, one in {**ours, **others}.items()}
            found = in_turns(sides, turns)
            rows += [(work, *found[work], against, *found[against]) for work in ours for against in others]
    columns = ["work", "seconds", "peak_gb", "against", "their_seconds", "their_peak_gb"]
    run.keep("speed", pd.DataFrame(rows, columns=columns).dropna(), ["work", "against"])


GROUPS = {
    "speed": peers,
    "benchtm_speed": on_benchtm,
    "outcome_speed": outcomes,
    "subgroups_speed": subgroups,
    "growth": growth,
    "release_speed": against_release,
}
PARTS = {part: partial(measure, groups) for part, groups in GROUPS.items()}
