"""Measure each speed target as a ratio within one run: python benchmarks/speed.py [ROW ...]

Every measurement runs in a fresh process with the same cores, which also gives its peak memory.
"A fit" is fit_arrays with its defaults, then index, roots and value, on Simulation 6.
"""

import argparse
import multiprocessing
import os
import platform
import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from joblib.externals.loky import get_reusable_executor

import itrstat
from itrstat import inference, simulate
from itrstat._base.types import Array
from itrstat._numerics.smoothing import Smoother, kernel_sums, widths_to_hold

MILLION = 1_000_000


class Measured(NamedTuple):
    seconds: float
    peak_gb: float
    regret: float = float("nan")

    def __str__(self) -> str:
        took = f"{1000 * self.seconds:.3g} ms" if self.seconds < 1 else f"{self.seconds:.3g} s"
        return f"{took}, {self.peak_gb:.2f} GB"


def peak_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def timed(work: Callable[[], Any], repeats: int) -> Measured:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return Measured(float(np.median(times)), peak_gb())


def sample(n: int, p: int, seed: int) -> tuple[Array, Array, Array]:
    """Simulation 6, with idle covariates after its four."""
    x, a, y = simulate.design(6).sample(n, seed=seed)
    return np.hstack([x, np.random.default_rng([seed, 1]).standard_normal((n, p - 4))]), a, y


def our_fit(x: Array, a: Array, y: Array) -> Callable[[Array], Array]:
    fit = itrstat.fit_arrays(x, a, y)
    for result in (inference.index, inference.roots, inference.value):
        result(fit).table  # noqa: B018 - a table is made when first asked for
    return fit.predict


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


def kernel_pass(allocate: bool) -> Measured:
    random = np.random.default_rng(0)
    t, values = np.sort(random.standard_normal(MILLION)), random.standard_normal((MILLION, 8))
    out = None if allocate else np.ones((MILLION, 1, 8))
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


def alone(work: Callable[..., Measured], *arguments: Any) -> Measured:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(quietly, work, *arguments).result()


def faster(work: str, ours: Measured, peer: str, theirs: Measured, target: str) -> tuple[str, ...]:
    times = theirs.seconds / ours.seconds
    ratio = f"{times:,.{2 if times < 10 else 1}f} times faster"
    if np.isfinite(ours.regret):
        ratio += f"; regret {ours.regret:.2g} against {theirs.regret:.2g}"
    return work, str(ours), f"{peer}: {theirs}", ratio, target


def slower(work: str, ours: Measured, peer: str, theirs: Measured, target: str) -> tuple[str, ...]:
    return work, str(ours), f"{peer}: {theirs}", f"{ours.seconds / theirs.seconds:.2f} times its time", target


def rows(chosen: list[str], replicates: int) -> Iterator[tuple[str, ...]]:
    for name, n, p, samples, target in (
        ("small", 500, 4, 10, "50 times faster, a tenth of its regret"),
        ("medium", 20_000, 4, 1, "150 times faster"),
        ("wide", 5000, 80, 1, "5 times faster"),
    ):
        if name in chosen:
            ours, theirs = (alone(fits, learn, n, p, samples) for learn in (our_fit, forest_fit))
            yield faster(f"a fit, n = {n:,}, {p} covariates", ours, "CausalForestDML", theirs, target)
    if "large" in chosen:
        large, tenth = alone(fits, our_fit, MILLION, 10, 3), alone(fits, our_fit, MILLION // 10, 10, 3)
        work = "a fit, n = 1,000,000, 10 covariates"
        yield slower(work, large, "argsort", alone(argsort), "at most 100 times, in 1.5 GB")
        row = slower("the same", large, "n = 100,000", tenth, "at most 12 times each")
        yield *row[:3], f"{row[3]}, {large.peak_gb / tenth.peak_gb:.1f} times its memory", row[4]
    if "kernel" in chosen:
        work = "an Epanechnikov pass, n = 1,000,000, 8 columns"
        sort = alone(argsort)
        for allocate, label in ((False, work), (True, "the same, into newly allocated memory")):
            yield slower(label, alone(kernel_pass, allocate), "argsort", sort, "at most 0.5 times")
    if "cv" in chosen:
        work = "bandwidth by leave-one-out CV, n = 2,000"
        yield faster(work, alone(bandwidth, True), "KernelReg", alone(bandwidth, False), "1,000 times faster")
    if "cal" in chosen:
        yield faster(
            "a fit, n = 500",
            alone(fits, our_fit, 500, 4, 20),
            "CAL in R",
            alone(fits, cal_fit, 500, 4, 20),
            "none",
        )
    if "study" in chosen:
        work = f"the paper's study, {24 * replicates:,} fits, two workers"
        yield faster(work, alone(study, replicates, 2), "one worker", alone(study, replicates, 1), "1.8 times; 360 s")


def main() -> None:
    names = ["small", "medium", "wide", "large", "kernel", "cv", "cal", "study"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"from {', '.join(names)}; the default is all")
    parser.add_argument("--replicates", type=int, default=1000, help="for each of the study's 24 cells")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(names):
        parser.error(f"there is no row {unknown}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, NumPy {np.__version__}\n")
    print("| work | itrstat | against | ratio | target |\n|---|---|---|---|---|")
    for row in rows(arguments.rows or names, arguments.replicates):
        print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()
