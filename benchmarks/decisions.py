"""Score each method's decisions where the truth is known: python benchmarks/decisions.py [PART ...]

Regret is the mean of |true effect - cost| over the new patients who get the wrong arm. Every method sees
the same draws. Results are kept in --folder, one file for each method: delete ours after changing
the estimator, and keep the peers'.
"""

import argparse
import json
import time
import warnings
import zlib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from complications import LOG_HAZARD_RATIOS, censored, three_arms, with_missing_values
from joblib import Parallel, delayed
from peers import PEERS, is_installed, run_peer
from regressions import REGRESSIONS
from risk_trials import CONSTANT_RATIO, CURVED, HARDER, LARGE, SMALL, TIMES, TUNING
from several_arms import FURTHER as ARMS_FURTHER
from several_arms import ON_ONE_INDEX, STRUCTURES, WITH_EVENTS
from several_arms import TUNING as ARMS_TUNING
from trials import FURTHER, MODEST, OUTLIERS, Answer, Array, Trial, acic

import itrstat

OURS: dict[str, dict[str, Any]] = {
    "default": {},
    "shrink=False": {"shrink": False},
    "absolute": {"scale": "absolute"},
    "flexible": {"method": "flexible"},
    "keep": {"missing": "keep"},
    "shared_index=True": {"shared_index": True},
    "shared_index=False": {"shared_index": False},
}
METHODS = ("one arm", *OURS, *REGRESSIONS, *PEERS)
BY_RISK = ("one arm", "default", "absolute", *REGRESSIONS, "grf")


def drawn(make: Callable[[np.random.Generator], Trial], name: str, draw: int) -> Trial:
    return make(np.random.default_rng([zlib.crc32(name.encode()), draw]))


def competition(setting: int, draw: int) -> Trial:
    return acic(setting)


def cells(designs: Mapping[str, Any]) -> dict[str, Callable[[int], Trial]]:
    return {name: partial(drawn, getattr(cell, "draw", cell), name) for name, cell in designs.items()}


class Part(NamedTuple):
    cells: dict[str, Callable[[int], Trial]]
    draws: int
    methods: tuple[str, ...] = ("one arm", "default", "shrink=False", "flexible", *PEERS)
    per: int = 1  # the patients for whom a regret is given


PARTS = {
    "modest": Part(cells(MODEST), 20),
    "further": Part(cells(FURTHER), 12),
    # An outlier is added to the same draws as the clean data's.
    "outliers": Part(
        {name: partial(drawn, cell.draw, cell.shape) for name, cell in OUTLIERS.items()}, 30, ("default",)
    ),
    "acic": Part(
        {f"setting {k}": partial(competition, k) for k in range(1, 11)}, 1, ("one arm", "default", "flexible", "grf")
    ),
    "censored": Part(
        cells({shape: partial(censored, shape=shape) for shape in LOG_HAZARD_RATIOS}), 12, ("one arm", "default", "grf")
    ),
    "arms": Part(
        cells({f"three arms, {k} score{'s' if k > 1 else ''}": partial(three_arms, scores=k) for k in (1, 2)}),
        16,
        ("one arm", "default", *PEERS),
    ),
    "structures": Part(cells(STRUCTURES), 10, ("one arm", "default", *PEERS)),
    "arms_further": Part(cells(ARMS_FURTHER), 10, ("one arm", "default", *PEERS)),
    "arms_events": Part(cells(WITH_EVENTS), 10, ("one arm", "default", "absolute")),
    "one_index": Part(cells(ON_ONE_INDEX), 40, ("default", "shared_index=True", "shared_index=False")),
    "arms_tuning": Part(cells(ARMS_TUNING), 10, ("one arm", "default")),
    "missing": Part(
        cells(
            {
                "at random": partial(with_missing_values, by_value=False),
                "by their own value": partial(with_missing_values, by_value=True),
            }
        ),
        40,
        ("default", "keep"),
    ),
    "risk_1500": Part(cells(SMALL), 40, BY_RISK, per=1000),
    "risk_6000": Part(cells(LARGE), 24, BY_RISK, per=1000),
    "risk_curved": Part(cells(CURVED), 16, ("one arm", "default", "absolute", *REGRESSIONS), per=1000),
    "risk_times": Part(cells(TIMES), 16, BY_RISK, per=1000),
    "risk_harder": Part(cells(HARDER), 12, ("one arm", "default", "absolute", *REGRESSIONS), per=1000),
    # Where a regression is exactly right, a few draws make most of the regret, so these cells get more.
    "risk_constant": Part(cells(CONSTANT_RATIO), 150, ("default", "regression"), per=1000),
    "risk_tuning": Part(cells(TUNING), 24, ("default", *REGRESSIONS), per=1000),
}


def one_arm(trial: Trial) -> Array:
    """The true average effect for everyone: the better arm for all, which no method is told."""
    return np.broadcast_to(trial.effect.mean(axis=0), trial.effect.shape)


def fit_ours(method: str, trial: Trial) -> itrstat.Fit:
    warnings.simplefilter("ignore", itrstat.ItrstatWarning)
    options: dict[str, Any] = {"control": 0, "cost": trial.cost}
    if trial.event is not None:
        options |= {"event": trial.event, "horizon": trial.horizon, "target": trial.target}
    return itrstat.fit_arrays(trial.x, trial.a, trial.y, **options, **OURS[method])


def estimate(method: str, trial: Trial, seed: int) -> Answer:
    if method in PEERS:
        return run_peer(method, trial, seed)
    start = time.perf_counter()
    found = fit_ours(method, trial).predict(trial.new) if method in OURS else REGRESSIONS.get(method, one_arm)(trial)
    return Answer(found, time.perf_counter() - start)


def regret_of(arms: Array | int, trial: Trial) -> float:
    """Of giving the new rows these arms, counted from the control."""
    truth = np.column_stack([np.zeros(len(trial.new)), trial.effect - trial.cost])
    return float(np.mean(truth.max(axis=1) - truth[np.arange(len(truth)), np.asarray(arms, dtype=int)]))


def interval_record(answer: Answer, trial: Trial) -> dict[str, float]:
    if answer.bounds is None:
        return {}
    low, high = answer.bounds
    return {
        "covered": float(np.mean((low <= trial.effect) & (trial.effect <= high))),
        "width": float(np.median(high - low)),
        "outside": float(np.mean((answer.effect < low) | (high < answer.effect))),
    }


def score(method: str, part: str, cell: str, draw: int, make: Callable[[int], Trial]) -> dict[str, Any]:
    trial, record = make(draw), {"part": part, "cell": cell, "draw": draw}
    try:
        answer = estimate(method, trial, draw)
    except (RuntimeError, itrstat.ItrstatError) as error:
        return record | {"error": str(error)}
    arms = np.column_stack([np.zeros(len(trial.new)), answer.effect - trial.cost]).argmax(axis=1)
    errors = {"regret": regret_of(arms, trial), "rmse": np.sqrt(np.mean((answer.effect - trial.effect) ** 2))}
    return record | errors | {"seconds": answer.seconds} | interval_record(answer, trial)


def results(
    method: str, part: str, folder: Path, jobs: int, score: Callable[..., dict[str, Any]] = score
) -> pd.DataFrame:
    path, (makers, draws, _, per) = folder / f"{method}.jsonl", PARTS[part]
    kept = [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
    records = {(r["cell"], r["draw"]): r for r in kept if r["part"] == part}
    wanted = [(cell, draw) for draw in range(draws) for cell in makers]
    tasks = (delayed(score)(method, part, *key, makers[key[0]]) for key in wanted if key not in records)
    with path.open("a") as file:
        for record in Parallel(jobs, return_as="generator")(tasks):
            print(json.dumps(record), file=file, flush=True)
            records[record["cell"], record["draw"]] = record
    found = pd.DataFrame([records[key] for key in wanted])
    return found.assign(method=method, regret=per * found["regret"])


def show(found: pd.DataFrame, measure: str) -> None:
    means = found.pivot_table(measure, "cell", "method", sort=False)
    error = found.pivot_table(measure, "draw", "method", sort=False).sem()
    rows = [[cell, *(f"{value:.3f}" for value in row)] for cell, row in means.iterrows()]
    overall = [f"{mean:.4f} ({error[k]:.4f})" if error[k] > 0 else f"{mean:.4f}" for k, mean in means.mean().items()]
    rows.append(["**mean**", *overall])
    print(f"\n| {measure} | {' | '.join(means)} |\n{'|---' * len(rows[0])}|")
    print("\n".join(f"| {' | '.join(row)} |" for row in rows), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"from {', '.join(PARTS)}; the default is all")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--folder", type=Path, default=Path("studies/decisions"))
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown}")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    if absent := [method for method in arguments.methods if method in PEERS and not is_installed(method)]:
        print(f"Left out, as not installed in R: {', '.join(absent)}.")
    for part in arguments.parts or PARTS:
        methods = [method for method in PARTS[part].methods if method in arguments.methods and method not in absent]
        found = pd.concat([results(method, part, arguments.folder, arguments.jobs) for method in methods])
        print(f"\n## {part}")
        for measure in ("regret", *{"acic": ["rmse"], "censored": ["seconds"]}.get(part, [])):
            show(found, measure)
        if "error" in found:
            print(
                f"\nFailed, and so not in the means: {found.dropna(subset='error')['method'].value_counts().to_dict()}"
            )


if __name__ == "__main__":
    main()
