"""Regimes beside R's, and the coverage of their value: python benchmarks/regimes.py [PART ...]

Regret is the mean outcome under the best regime less that under the learned one, among new patients. It is shown as
a share of the best fixed regime's. Results are kept in --folder: delete ours after a change, and keep the peers'.
"""

import argparse
import json
import subprocess
import tempfile
import warnings
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from intervals import covers
from joblib import Parallel, delayed
from numpy.random import Generator
from peers import is_installed
from stage_designs import (
    CONFOUNDED,
    LINEAR,
    REPORTED,
    TUNING,
    Course,
    Staged,
    TwoStages,
    many_stages,
    steady,
    with_dropout,
)
from validation import Runner, markdown, rates

import itrstat
from itrstat._regime import splitting

PEERS = ("DTRreg", "DTRreg, quadratic", "DynTxRegime", "polle")
NEW_PATIENTS, TRUTH_PATIENTS = 4000, 12_000
Choose = Callable[[int, pd.DataFrame], Any]


def drawn(name: str, design: Staged, draw: int) -> tuple[pd.DataFrame, Course]:
    random = np.random.default_rng([draw, zlib.crc32(name.encode())])
    return design.study(random), design.patients(random, NEW_PATIENTS)


def value_of(design: Staged, course: Course, choose: Choose, n: int = NEW_PATIENTS) -> float:
    return design.follow(course, n, choose)["mean"].mean()


def fixed(arms: tuple[int, ...]) -> Choose:
    return lambda k, history: arms[k - 1]


def by_regime(regime: itrstat.Regime) -> Choose:
    return lambda k, history: regime.recommend(history, stage=f"a{k}")


def regrets(design: Staged, course: Course, choose: Choose) -> list[float]:
    """Of the regime, and of the best fixed one."""
    best = value_of(design, course, lambda k, history: history[f"best{k}"])
    best_fixed = max(value_of(design, course, fixed(arms)) for arms in product((0, 1), repeat=design.count))
    return [best - value_of(design, course, choose), best - best_fixed]


def ours(name: str, design: Staged, draw: int, method: str) -> list[float]:
    """`method` is one of ours, or a level for the test of an index for each earlier arm."""
    warnings.simplefilter("ignore", itrstat.ItrstatWarning)
    (study, course), usual = drawn(name, design, draw), splitting.SPLIT_BELOW
    splitting.SPLIT_BELOW = float(method) if method[0].isdigit() else usual
    regime = itrstat.fit_stages(
        study, outcome="y", stages=design.stages(method="flexible" if method == "flexible" else "efficient")
    )
    splitting.SPLIT_BELOW = usual
    return regrets(design, course, by_regime(regime))


def by_peer(name: str, design: Staged, peer: str) -> list[list[float]]:
    """R is given each new patient's history under every path of earlier arms."""
    with tempfile.TemporaryDirectory() as root:
        draws = {Path(root, str(draw)): drawn(name, design, draw) for draw in range(design.draws)}
        for folder, (study, course) in draws.items():
            folder.mkdir()
            study.to_csv(folder / "study.csv", index=False)
            (folder / "stages").write_text("".join(" ".join(names) + "\n" for names in design.covariates))
            for k in range(1, design.count + 1):
                paths = [(*arms, *[0] * (design.count - k + 1)) for arms in product((0, 1), repeat=k - 1)]
                new = pd.concat([course([np.full(NEW_PATIENTS, arm) for arm in path]) for path in paths])
                new[study.columns.drop("y")].fillna(0).to_csv(folder / f"new{k}.csv", index=False, float_format="%.6g")
        subprocess.run(
            ["Rscript", str(Path(__file__).with_suffix(".R")), peer, root], check=True, stdout=subprocess.DEVNULL
        )
        return [regrets(design, course, partial(looked_up, folder)) for folder, (_, course) in draws.items()]


def looked_up(folder: Path, k: int, history: pd.DataFrame) -> Any:
    path = sum(history[f"a{j}"].fillna(0).to_numpy(int) * 2 ** (k - 1 - j) for j in range(1, k))
    return np.loadtxt(folder / f"arms{k}").reshape(-1, NEW_PATIENTS)[path, np.arange(NEW_PATIENTS)]


def compare(designs: dict[str, Staged], methods: list[str], folder: Path) -> None:
    found = {}
    for method in methods:
        path = folder / f"{method}.json"
        kept = json.loads(path.read_text()) if path.exists() else {}
        for name, design in designs.items():
            if name not in kept:
                tasks = (delayed(ours)(name, design, draw, method) for draw in range(design.draws))
                kept[name] = by_peer(name, design, method) if method in PEERS else Parallel(-1)(tasks)
                path.write_text(json.dumps(kept))
        found[method] = [np.array(kept[name]) for name in designs]  # each is [draw, regime]
    rows = [
        {"design": name, "best fixed regime's regret": f"{one[:, 1].mean():.3g}"}
        for name, one in zip(designs, found[methods[0]], strict=True)
    ]
    rows.append({"design": "**mean**", "best fixed regime's regret": ""})
    for method, each in found.items():
        shares = [pd.Series(one[:, 0] / one[:, 1].mean()) for one in each]
        means, errors = np.array([[one.mean(), one.sem()] for one in shares]).T
        for row, mean, error in zip(
            rows, [*means, means.mean()], [*errors, np.linalg.norm(errors) / len(errors)], strict=True
        ):
            row[method] = f"{mean:.3f} ({error:.3f})"
    markdown(rows)


def value_replicate(
    random: Generator, design: Staged, leaves: bool = False, known: bool = False, **options: Any
) -> dict[str, Any]:
    """The truth is the learned regime's own value. With `known` propensities, a constant baseline stays constant."""
    study, course, stages = design.study(random), design.patients(random, TRUTH_PATIENTS), design.stages(**options)
    for k, stage in enumerate(stages if known else [], 1):
        stage.options["propensity"] = f"p{k}"
    regime = itrstat.fit_stages(with_dropout(study, random) if leaves else study, outcome="y", stages=stages)
    result, grade = itrstat.inference.held_out_value(regime), regime.summary().grade
    value = value_of(design, course, by_regime(regime), TRUTH_PATIENTS)
    paths = [
        tuple(int(arm != "-" and float(arm)) for arm in name.split(", ")) for name in result.terms["gains"]["term"]
    ]
    others = np.array([value_of(design, course, fixed(arms), TRUTH_PATIENTS) for arms in paths])

    def covered(table: pd.DataFrame, truth: Any) -> float:
        return float(np.mean((table["conf_low"] <= truth + 1e-9) & (truth - 1e-9 <= table["conf_high"])))

    return {
        "value": covered(result.table[:1], value),
        "fixed": covered(result.table[1:-1], others),
        "gains": covered(result.terms["gains"], value - others),
        "gain over best": covered(result.table[-1:], value - others.max()),
        "shown": grade == "shown",
        "likely": grade == "likely",
    }


def new_study_replicate(random: Generator, design: Staged, new: Staged) -> dict[str, Any]:
    """The regime is learned on one design, and validated on another, with dropout."""
    regime = itrstat.fit_stages(design.study(random), outcome="y", stages=design.stages())
    validation = itrstat.validate(regime, with_dropout(new.study(random), random))
    value = value_of(new, new.patients(random, TRUTH_PATIENTS), by_regime(regime), TRUTH_PATIENTS)
    return {"value": covers(itrstat.inference.held_out_value(validation).table[:1], value)[0]}


def coverage(run: Runner) -> None:
    nothing = TwoStages(first=lambda x: 0 * x[0], second=lambda x, z, a: 0 * z, shift=lambda x: 0.0, limit=0.5, n=600)
    designs: dict[str, Any] = {
        "regular": partial(value_replicate, design=LINEAR),
        "no effect at the second stage": partial(value_replicate, design=replace(LINEAR, second=nothing.second)),
        "no effect": partial(value_replicate, design=nothing),
        "the propensities wrong": partial(value_replicate, design=CONFOUNDED, propensity="constant"),
        "the outcome models wrong": partial(value_replicate, design=CONFOUNDED, baseline="constant", known=True),
        "a fifth drop out": partial(value_replicate, design=replace(LINEAR, limit=1.0), leaves=True),
    }
    rates(run, designs, 250)
    five = many_stages(*[steady] * 5, n=2000)
    rates(run, {"five stages": partial(value_replicate, design=five)}, 60)


def new_study(run: Runner) -> None:
    design = replace(LINEAR, limit=1.0)
    rates(run, {"a new study": partial(new_study_replicate, design=design, new=replace(CONFOUNDED, limit=1.0))}, 250)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help="regret, coverage, new_study or tuning; the default is all"
    )
    parser.add_argument("--methods", nargs="+", default=["default", *PEERS], choices=["default", "flexible", *PEERS])
    parser.add_argument("--folder", type=Path, default=Path("studies/regimes"))
    parser.add_argument("--scale", type=float, default=1.0, help="a share of coverage's replicates, for a quick look")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    methods = [one for one in arguments.methods if one not in PEERS or is_installed(one.split(",")[0])]
    parts = {
        "regret": lambda: compare(REPORTED, methods, arguments.folder),
        "coverage": lambda: coverage(Runner(arguments.folder, arguments.scale)),
        "new_study": lambda: new_study(Runner(arguments.folder, arguments.scale)),
        "tuning": lambda: compare(TUNING, ["0", "0.005", "0.02", "0.05", "0.2", "9"], arguments.folder),
    }
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown}")
    for part in arguments.parts or parts:
        print(f"\n## {part}", flush=True)
        parts[part]()


if __name__ == "__main__":
    main()
