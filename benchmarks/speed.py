"""Measure speed as ratios within one run: python benchmarks/speed.py [ROW ...]

Every measurement runs in a fresh process with the same cores, which also gives its peak memory.
The rows "modest", "risk", "binary" and "acic" need R's grf and simml, which run with their defaults.
"""

import argparse
import multiprocessing
import os
import platform
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from complications import censored
from joblib.externals.loky import get_reusable_executor
from peers import is_installed, time_peer
from risk_trials import LARGE
from scipy.special import expit
from stage_designs import REPORTED, Staged, many_stages, steady
from trials import MODEST, Trial, acic

import itrstat
from itrstat import inference, simulate
from itrstat._base.types import Array
from itrstat._numerics.smoothing import Smoother, kernel_sums, widths_to_hold

MILLION = 1_000_000
Row = tuple[str, str, str, str]


class Measured(NamedTuple):
    seconds: float
    peak_gb: float
    regret: float = float("nan")

    @property
    def took(self) -> str:
        return f"{1000 * self.seconds:.3g} ms" if self.seconds < 1 else f"{self.seconds:.3g} s"

    def __str__(self) -> str:
        return f"{self.took}, {self.peak_gb:.2f} GB"


def peak_gb(whose: int = resource.RUSAGE_SELF) -> float:
    return resource.getrusage(whose).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def timed(work: Callable[[], Any], repeats: int) -> Measured:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return Measured(float(np.median(times)), peak_gb())


def sample(n: int, p: int, seed: int) -> tuple[Array, Array, Array]:
    """Simulation 6, with inactive covariates after its four."""
    x, a, y = simulate.design(6).sample(n, seed=seed)
    return np.hstack([x, np.random.default_rng([seed, 1]).standard_normal((n, p - 4))]), a, y


def our_fit(x: Array, a: Array, y: Array) -> Callable[[Array], Array]:
    fit = itrstat.fit_arrays(x, a, y)
    for result in (inference.index, inference.roots, inference.value):
        result(fit).table  # noqa: B018 - a table is made when first asked for
    return fit.predict


def fit_alone(x: Array, a: Array, y: Array) -> Callable[[Array], Array]:
    return itrstat.fit_arrays(x, a, y).predict


def forest_fit(x: Array, a: Array, y: Array) -> Callable[[Array], Array]:
    from econml.dml import CausalForestDML

    return CausalForestDML(discrete_treatment=True, random_state=0).fit(y, a, X=x).effect


def cal_fit(x: Array, a: Array, y: Array) -> Callable[[Array], Array]:
    from itrstat.r_bridge import cal

    data = {f"x{j}": column for j, column in enumerate(x.T)}
    return cal("y ~ .", data | {"a": a, "y": y}, treatment="a").predict


def fits(learn: Callable[..., Callable[[Array], Array]], n: int, p: int, samples: int) -> Measured:
    """The median time and the mean regret over some samples, after a small fit that loads the libraries."""
    learn(*sample(200, 4, seed=0))
    new, times, regrets = sample(20_000, p, seed=1000)[0], [], []
    effect = simulate.design(6).effect(new[:, :4])
    for seed in range(1, samples + 1):
        data = sample(n, p, seed)
        start = time.perf_counter()
        predict = learn(*data)
        times.append(time.perf_counter() - start)
        regrets.append(np.mean(np.abs(effect) * ((predict(new) > 0) != (effect > 0))))
        del predict, data
    return Measured(float(np.median(times)), peak_gb(), float(np.mean(regrets)))


def argsort() -> Measured:
    t = np.random.default_rng(0).standard_normal(MILLION)
    return timed(lambda: np.argsort(t), 15)


def kernel_pass() -> Measured:
    random = np.random.default_rng(0)
    t, values = np.sort(random.standard_normal(MILLION)), random.standard_normal((MILLION, 8))
    out = np.ones((MILLION, 1, 8))
    return timed(lambda: kernel_sums(t, values, t, 7.25 * MILLION ** (-1 / 3), 1, out=out), 15)


def bandwidth(ours: bool) -> Measured:
    from statsmodels.nonparametric.kernel_regression import KernelReg

    random = np.random.default_rng(0)
    t, ones = random.standard_normal(2000), np.ones(2000)
    y = np.sin(2 * t) + random.standard_normal(2000)

    def cross_validate() -> None:  # as in a fit: the sort, the widened windows and 14 local-linear bandwidths
        smoother = Smoother(t, "epanechnikov")
        least = widths_to_hold(smoother.sorted, 20, smoother.sorted)
        smoother.cross_validator(ones, y, y, ones, ones, least)([(h, 1) for h in np.geomspace(0.15, 8, 14)]).argmin()

    return timed(cross_validate, 50) if ours else timed(lambda: KernelReg(y, t, "c", bw="cv_ls"), 1)


def study(replicates: int, workers: int) -> Measured:
    measured = timed(lambda: simulate.run(replicates=replicates, n_jobs=workers, progress=False), 1)
    get_reusable_executor().shutdown()  # idle workers would keep this process alive for five minutes
    return measured


def quietly(work: Callable[..., Measured], *arguments: Any) -> Measured:
    warnings.simplefilter("ignore")
    return work(*arguments)


def own_process() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def alone(work: Callable[..., Measured], *arguments: Any) -> Measured:
    with own_process() as pool:
        return pool.submit(quietly, work, *arguments).result()


def faster(work: str, ours: Measured, peer: str, theirs: Measured) -> Row:
    times = theirs.seconds / ours.seconds
    ratio = f"{times:,.{2 if times < 10 else 1}f} times faster"
    if np.isfinite(ours.regret):
        ratio += f"; regret {ours.regret:.2g} against {theirs.regret:.2g}"
    return work, str(ours), f"{peer}: {theirs}", ratio


def slower(work: str, ours: Measured, peer: str, theirs: Measured) -> Row:
    return work, str(ours), f"{peer}: {theirs}", f"{ours.seconds / theirs.seconds:.2f} times its time"


def our_trials(trials: Sequence[Trial], summarise: bool, options: dict[str, Any]) -> Measured:
    """The mean time of a fit, after a small one that loads the libraries."""
    itrstat.fit_arrays(*sample(200, 4, seed=0), method=options.get("method", "efficient")).summary()
    start = time.perf_counter()
    for trial in trials:
        fit = itrstat.fit_arrays(trial.x, trial.a, trial.y, **options)
        if summarise:
            fit.summary()
    return Measured((time.perf_counter() - start) / len(trials), peak_gb())


def against_peers(
    work: str, trials: Sequence[Trial], peers: Sequence[str], rounds: int = 1, **options: Any
) -> Iterator[Row]:
    """The sides take turns at each trial, as the cores' pace drifts. Times are means of each trial's best round."""
    summaries = [False] if options else [False, True]
    with ExitStack() as stack:
        pools = {summarise: stack.enter_context(own_process()) for summarise in summaries}
        found = [
            [
                pool.submit(quietly, our_trials, [trial], summarise, options).result()[:2]
                for summarise, pool in pools.items()
            ]
            + [tuple(time_peer(peer, trial)) for peer in peers]
            for trial in [*trials] * rounds
        ]
    by_side: Array = np.transpose(found, (1, 2, 0))
    sides = [Measured(seconds.reshape(rounds, -1).min(axis=0).mean(), memory.max()) for seconds, memory in by_side]
    theirs = dict(zip(peers, sides[len(summaries) :], strict=True))
    yield from (faster(work, sides[0], peer, theirs[peer]) for peer in peers)
    if not options:
        yield faster("the same, with `summary()`", sides[1], "grf", theirs["grf"])


def unscored(x: Array, a: Array, y: Array) -> Trial:
    return Trial(x, a.astype(float), y.astype(float), x[:1], y[:1])


def modest() -> Iterator[Row]:
    trials = [cell.draw(np.random.default_rng(k)) for k, cell in enumerate(MODEST.values())]
    return against_peers(
        "a modest trial, n = 1,000, 10 covariates", trials, [*filter(is_installed, ["simml"]), "grf"], 3
    )


def by_risk() -> Iterator[Row]:
    trials = [cell.draw(np.random.default_rng(k)) for k, cell in enumerate(LARGE.values())]
    return against_peers("a yes/no trial, n = 6,000", trials, ["grf"], 2)


def binary() -> Iterator[Row]:
    random, n = np.random.default_rng(0), 20_000
    x = np.c_[random.standard_normal((n, 4)), random.random((n, 26)) < random.uniform(0.05, 0.5, 26)]
    y = random.random(n) < expit(0.5 * x[:, 0] + x[:, 5] - 0.4 * x[:, 6])
    work = "n = 20,000, 30 mostly binary covariates, a 0/1 outcome, no variation"
    return against_peers(work, [unscored(x, random.random(n) < 0.5, y)], ["grf"])


def competition() -> Iterator[Row]:
    return against_peers('`"flexible"` on ACIC, n = 4,802, 79 columns', [acic(2), acic(7)], ["grf"], method="flexible")


def inactive() -> Iterator[Row]:
    random = np.random.default_rng(0)
    x = random.standard_normal((2000, 300))
    trials = [unscored(x, random.random(2000) < 0.5, x[:, 0] + random.standard_normal(2000))]
    summarised, fitted = (alone(our_trials, trials, summarise, {}) for summarise in (True, False))
    yield slower("n = 2,000, 300 inactive covariates, with `summary()`", summarised, "the fit alone", fitted)


def survival() -> Iterator[Row]:
    def measured(n: int, arms: int) -> Measured:
        trial = censored(random := np.random.default_rng(0), "linear", n)
        trial = trial._replace(a=trial.a * random.integers(1, arms, n))
        return alone(our_trials, [trial], False, {"event": trial.event, "horizon": trial.horizon, "control": 0})

    whole = measured(200_000, 2)
    yield slower("censored, n = 200,000", whole, "n = 50,000", measured(50_000, 2))
    yield slower("the same, in five arms", measured(200_000, 5), "two arms", whole)


def regime_works(design: Staged, samples: int, is_one_fit: bool = False) -> list[Callable[[], Any]]:
    """One fit is of the last stage alone."""
    studies, stages = [design.study(np.random.default_rng(seed)) for seed in range(samples)], design.stages()
    if is_one_fit:
        return [partial(itrstat.fit, f"y {stages[-1].formula}", one, treatment=stages[-1].treatment) for one in studies]
    return [partial(itrstat.fit_stages, one, outcome="y", stages=stages) for one in studies]


def in_turn(*sides: Sequence[Callable[[], Any]]) -> list[Measured]:
    """Work this short is timed turn about in one process, and its best of five is taken, as the cores' pace drifts."""
    with warnings.catch_warnings(action="ignore"):
        times = [[[timed(work, 1).seconds for work in pair] for pair in zip(*sides, strict=True)] for _ in range(5)]
    return [Measured(seconds, peak_gb()) for seconds in np.min(times, axis=0).mean(axis=0)]


def large_regime(n: int) -> Measured:
    return timed(regime_works(many_stages(steady, steady, n=n), 1)[0], 3)


def regimes() -> Iterator[Row]:
    for name, design in list(REPORTED.items())[:4]:
        regime, one = in_turn(regime_works(design, 8), regime_works(design, 8, is_one_fit=True))
        yield slower(f"two stages, n = 1,000: {name}", regime, "one fit", one)
    five, two = in_turn(*(regime_works(many_stages(*[steady] * count), 8) for count in (5, 2)))
    yield slower("five stages, n = 1,000", five, "two stages", two)
    yield slower("two stages, n = 200,000", alone(large_regime, 200_000), "n = 50,000", alone(large_regime, 50_000))


def paper() -> Iterator[Row]:
    work, ours = "Simulation 6, n = 500, with `index`, `roots` and `value`", alone(fits, our_fit, 500, 4, 8)
    yield faster(work, ours, "EconML's forest", alone(fits, forest_fit, 500, 4, 8))
    yield faster("the same", ours, "CAL", alone(fits, cal_fit, 500, 4, 8))


def large() -> Iterator[Row]:
    work, sort = "Simulation 6, n = 1,000,000, 10 covariates", alone(argsort)
    yield slower(work, alone(fits, fit_alone, MILLION, 10, 3), "argsort", sort)
    yield slower("the same, with `index`, `roots` and `value`", alone(fits, our_fit, MILLION, 10, 1), "argsort", sort)


def kernels() -> Iterator[Row]:
    yield slower("an Epanechnikov pass, n = 1,000,000, 8 columns", alone(kernel_pass), "argsort", alone(argsort))
    yield faster(
        "bandwidth by leave-one-out CV, n = 2,000", alone(bandwidth, True), "KernelReg", alone(bandwidth, False)
    )


def command(repeats: int, *words: Any) -> Measured:
    run = partial(subprocess.run, [sys.executable, *words], check=True, capture_output=True)
    return timed(run, repeats)._replace(peak_gb=peak_gb(resource.RUSAGE_CHILDREN))


def write_patients(folder: Path) -> Measured:
    x, a, y = sample(MILLION, 6, seed=1)
    itrstat.fit_arrays(x[:1000], a[:1000], y[:1000]).save(folder / "rule.json")
    table = pd.DataFrame(x.round(3), columns=[f"x{j + 1}" for j in range(6)])
    return timed(lambda: table.to_csv(folder / "new.csv", index_label="id"), 1)


def commands() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        alone(write_patients, folder := Path(name))
        given, out = str(folder / "new.csv"), str(folder / "out.csv")
        ours = alone(command, 1, "-m", "itrstat", "predict", folder / "rule.json", given, "--out", out)
        theirs = alone(command, 1, "-c", f"import pandas; pandas.read_csv({given!r}).to_csv({out!r}, index=False)")
    yield slower("`itrstat predict`, a CSV of 1,000,000 rows", ours, "pandas, reading and writing it", theirs)
    ours, theirs = alone(command, 9, "-m", "itrstat", "--help"), alone(command, 9, "-c", "")
    yield (
        "`itrstat --help`",
        ours.took,
        f"starting Python: {theirs.took}",
        f"{ours.seconds - theirs.seconds:.2f} s more",
    )


def whole_study() -> Iterator[Row]:
    yield faster("the paper's study, 2,400 fits, two workers", alone(study, 100, 2), "one worker", alone(study, 100, 1))


ROWS = {
    "modest": modest, "risk": by_risk, "binary": binary, "acic": competition, "inactive": inactive,
    "survival": survival, "regimes": regimes, "paper": paper, "large": large, "kernels": kernels,
    "commands": commands, "study": whole_study,
}  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"from {', '.join(ROWS)}; the default is all")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"there is no row {unknown}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, NumPy {np.__version__}\n")
    print("| work | itrstat | against | ratio |\n|---|---|---|---|")
    for name in arguments.rows or ROWS:
        try:
            for row in ROWS[name]():
                print(f"| {' | '.join(row)} |", flush=True)
        except (ImportError, RuntimeError) as error:
            print(f"| {name} | not measured: {error} | | |", flush=True)


if __name__ == "__main__":
    main()
