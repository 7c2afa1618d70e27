"""Run the studies behind docs/validation/: python benchmarks/validation.py [PART ...]

Each part prints its tables as Markdown. Finished replicates are kept in --folder, so a run resumes.
"""

import argparse
import json
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from benefit import benefit_replicate, importance_replicate
from by_risk import claim_replicate, ratio_replicate
from clinic import (
    card_gains_replicate,
    card_value_replicate,
    confounded_replicate,
    flat_card_replicate,
    shifted_replicate,
    subgroup_replicate,
)
from complications import censored_replicate
from covariate_kinds import KINDS, few_events_replicate, size_replicate, visits_replicate
from intervals import (
    covers,
    few_clusters_replicate,
    flat_replicate,
    index_replicate,
    neutral_replicate,
    robustness_replicate,
)
from joblib import Parallel, delayed
from risk_trials import RiskCell
from scipy import special
from several_arms import NO_VARIATION, bowls, doses, flat_arms_replicate, shared_replicate
from trials import Cell, births, normal

import itrstat
from itrstat import inference, simulate
from itrstat._base.types import Array
from itrstat.simulate._tables import published

BETA = np.array([1.0, 1.0, -1.0, 1.0])
DOCS = Path(__file__).parents[1] / "docs"


def markdown(rows: list[dict[str, Any]]) -> None:
    print(f"\n| {' | '.join(rows[0])} |\n{'|---' * len(rows[0])}|")
    print("\n".join(f"| {' | '.join(map(str, row.values()))} |" for row in rows), flush=True)


def share(values: Any) -> str:
    """A percentage, with its Monte Carlo error."""
    values = values.dropna().to_numpy(float)
    return f"{100 * values.mean():.1f} ({100 * values.std() / np.sqrt(len(values)):.1f})"


def pooled_rmse(replicates: pd.DataFrame, kind: str) -> tuple[float, float]:
    rows = replicates[replicates["term"].str.startswith(kind)]
    squares = ((rows["estimate"] - rows["truth"]) ** 2).groupby(rows["replicate"]).mean()
    return np.sqrt(squares.mean()), squares.sem() / (2 * np.sqrt(squares.mean()))


def report(study: simulate.Study, beside_paper: bool = True) -> None:
    rows, keys = [], ["simulation", "case", "method"]
    for key, cell in study.table.groupby(keys, sort=False):
        replicates = study.replicates[(study.replicates[keys] == list(key)).all(axis=1)]
        row, first = dict(zip(["sim", "case", "method"], key, strict=True)), cell.iloc[0]
        for kind in ("beta", "root"):
            rmse, error = pooled_rmse(replicates, kind)
            row[f"{kind} RMSE"] = f"{rmse:.3f} ({error:.3f})"
            if beside_paper:
                printed = (
                    published()
                    .sort_index()
                    .loc[(key[0], key[1].replace("auto", "II"), key[2].replace("efficient", "paper"))]
                )
                mse = printed["published_mse"][printed.index.str.startswith(kind)].mean()
                row[f"published {kind}"] = "-" if np.isnan(mse) else f"{np.sqrt(mse):.3f}"
        value = cell[cell["term"] == "value"].iloc[0]
        row["value"] = f"{value['mean']:.3f} ({value['mean_mcse']:.3f})"
        for kind in ("beta", "value", "root"):
            covered = cell["coverage"][cell["term"].str.startswith(kind)].dropna()
            row[f"{kind} covered"] = ", ".join(f"{100 * c:.1f}" for c in covered) or "-"
        row["band"] = "-" if np.isnan(first["band_coverage"]) else f"{100 * first['band_coverage']:.1f}"
        rows.append(
            row | {"wrong roots": first["wrong_roots"], "warned": first["unidentified"], "failed": first["failed"]}
        )
    markdown(rows)


class Runner:
    def __init__(self, folder: Path, scale: float) -> None:
        self.folder, self.scale = folder, scale
        self.rates: list[tuple[str, str, str]] = []  # each design, measure and percentage

    def study(self, name: str, designs: Any, replicates: int = 1000, **options: Any) -> simulate.Study:
        count, path = round(replicates * self.scale), self.folder / f"{name}.jsonl"
        return simulate.run(designs, replicates=count, n_jobs=-1, checkpoint=path, progress=False, **options)

    def repeat(
        self, name: str, work: Callable[[np.random.Generator], dict[str, Any]], replicates: int = 1000
    ) -> pd.DataFrame:
        count = round(replicates * self.scale)
        path = self.folder / f"{name} {count}.json"
        if not path.exists():
            tasks = (delayed(quietly)(work, [replicate, *name.encode()]) for replicate in range(count))
            path.write_text(json.dumps(Parallel(-1)(tasks), default=float))
        return pd.DataFrame(json.loads(path.read_text()))


def quietly(work: Callable[[np.random.Generator], dict[str, Any]], seed: list[int]) -> dict[str, Any]:
    warnings.simplefilter("ignore", itrstat.ItrstatWarning)
    return work(np.random.default_rng(seed))


def efficient(run: Runner) -> None:
    start = time.perf_counter()
    run.study("paper designs", range(1, 7))
    print(f"\nThe 24 cells took {time.perf_counter() - start:.0f} s.")
    study = run.study("paper designs", range(1, 7), cases=["I", "II", "III", "IV", "auto"])
    report(study)
    if run.scale == 1:
        study.table.to_csv(DOCS / "validation" / "simulation-table.csv", index=False, float_format="%.4g")
        study.plot().savefig(DOCS / "images" / "simulations.png", dpi=80)


def paper(run: Runner) -> None:
    first = run.study("paper designs", [1, 2, 4, 5], cases="I", methods="paper")
    fourth = run.study("paper designs", 1, cases="IV", methods="paper")
    report(first)
    report(run.study("paper designs", [3, 6], 300, cases="I", methods="paper"))
    estimates(pd.concat([first.table, fourth.table]).query("term.str.startswith('beta')"))


def estimates(table: pd.DataFrame) -> None:
    markdown(
        [
            {"sim": r.simulation, "case": r.case, "method": r.method, "term": r.term,
             "mean": f"{r.mean:.3f} ({r.mean_mcse:.3f})", "published mean": f"{r.published_mean:.3f}",
             "sd": f"{r.sd:.3f} ({r.sd_mcse:.3f})", "published sd": f"{r.published_sd:.3f}",
             "covered": f"{100 * r.coverage:.1f} ({100 * r.coverage_mcse:.1f})"}
            for r in table.itertuples()
        ]
    )  # fmt: skip


def competitors(run: Runner) -> None:
    first, bowls = (
        run.study("competitors", *given, cases="I", methods=["cal", "cal_dr"]) for given in ((1, 500), ([3, 6], 100))
    )
    estimates(pd.concat([first.table.query("term != 'root1'"), bowls.table.query("term == 'value'")]))


def bounded_covariates(random: np.random.Generator, n: int) -> Array:
    return random.uniform(-np.sqrt(3), np.sqrt(3), (n, 4))


def confounding(run: Runner) -> None:
    right = "~ x1 + x2 + x3 + x4 + I((x1 - x3) ** 2)"
    strong = simulate.Design(
        beta=BETA.tolist(),
        curve=lambda t: t**2 - 2,
        covariates=bounded_covariates,
        propensity=lambda x: special.expit(0.85 * (x[:, 0] - x[:, 2])),  # from 0.05 to 0.95
        baseline=lambda x: 1 + 2 * x[:, 0] - x[:, 1] + 0.5 * (x[:, 0] - x[:, 2]) ** 2,
        cases={
            "baseline wrong": {"propensity": "logistic", "baseline": "constant"},
            "propensity wrong": {"propensity": "constant", "baseline": right},
            "propensity wrong, auto": {"propensity": "constant", "baseline": "auto"},
            "both wrong": {"propensity": "constant", "baseline": "constant"},
        },
        name="U-shaped",
    )
    study = run.study(
        "confounding", [strong, replace(strong, curve=lambda t: t + np.sin(t), name="monotone")], 200, n=5000
    )
    report(study, False)
    if run.scale == 1:
        table = study.table[["simulation", "case", "term", "truth", "mean", "rmse", "coverage"]]
        table.to_csv(DOCS / "validation" / "confounding.csv", index=False, float_format="%.4g")


def verdict_replicate(design: simulate.Design, value: float, random: np.random.Generator) -> dict[str, Any]:
    """`value` is the best rule's. The learned rule's is that less its regret on new rows."""
    fit, new = itrstat.fit_arrays(*design.sample(500, seed=random)), design.sample(5000, seed=random).X
    effect, summary = design.effect(new), fit.summary()
    regret = np.mean(np.abs(effect) * (fit.recommend(new) != (effect > 0)))
    return {
        "heterogeneity rejects": summary.effect_varies,
        "single_index_check rejects": summary.tests["p_value"][1] < 0.05,
        "verdict: personalise": summary.personalising_helps,
        "held-out value covers": covers(summary.held_out, value - regret)[0],
        "new patient covered": np.mean(covers(fit.predict(new[:20], interval=True), effect[:20])),
    }


def two_index_replicate(random: np.random.Generator) -> dict[str, Any]:
    x, a, y = replace(simulate.design(5), curve=np.zeros_like).sample(1000, seed=random)
    fit = itrstat.fit_arrays(x, a, y + a * (2 * x[:, 0] + 2 * (x[:, 1] ** 2 - 1)))
    return {"rejects": inference.single_index_check(fit).table["p_value"][0] < 0.05}


def rates(
    run: Runner, designs: Mapping[str, Callable[[np.random.Generator], dict[str, Any]]], replicates: int = 500
) -> None:
    rows = []
    for name, work in designs.items():
        found = run.repeat(name, work, replicates)
        run.rates += [(name, column, share(found[column]).split()[0]) for column in found]
        rows.append(
            {"design": name, "% (its error)": "; ".join(f"{column} {share(found[column])}" for column in found)}
        )
    markdown(rows)


def verdict(run: Runner) -> None:
    designs = {f"Simulation {k}": simulate.design(k) for k in (1, 6)}
    rates(run, {name: partial(verdict_replicate, design, design.truth.value) for name, design in designs.items()})
    rates(run, {"two indices": two_index_replicate, "two indices, wrong propensity": neutral_replicate})


def moderate(run: Runner) -> None:
    designs = {f"effect sd {sd}": {"sd": sd} for sd in (0.2, 0.3, 0.5, 1.0)}
    designs |= {
        "a tenth treated": {"treated": 0.1, "sd": 1.0},
        "t(2.5) noise": {"tails": 2.5},
        "heavy-tailed effect": {"heavy": True},
    }
    rates(run, {name: partial(index_replicate, **options) for name, options in designs.items()})  # type: ignore[arg-type]


def flat(run: Runner) -> None:
    rates(
        run, {"no effect": partial(flat_replicate, effect=0.0), "constant effect": partial(flat_replicate, effect=0.3)}
    )


def several_arms(run: Runner) -> None:
    shared = {
        f"five arms, {name}{', confounded' if confounding else ''}": partial(
            shared_replicate, effects=effects, confounding=confounding
        )
        for name, effects in (("linear", doses), ("U-shaped", bowls))
        for confounding in (0.0, 0.5)
    }
    rates(run, shared, 300)  # type: ignore[arg-type]
    rates(run, {name: partial(flat_arms_replicate, design=design) for name, design in NO_VARIATION.items()}, 200)


def flexible(run: Runner) -> None:
    rates(run, {"no effect, flexible": partial(flat_replicate, effect=0.0, method="flexible", n=300)})


def few_clusters(run: Runner) -> None:
    designs = {
        f"{count} clusters, randomised {how}, {name}": partial(
            few_clusters_replicate, count=count, within=how == "within", curve=curve
        )
        for count in (10, 20)
        for how, name, curve in (
            ("within", "no variation", np.ones_like),
            ("between", "no variation", np.ones_like),
            ("within", "effect sd 1.5", partial(np.multiply, 1.5)),
        )
    }
    rates(run, designs)  # type: ignore[arg-type]


def robustness(run: Runner) -> None:
    sizes = {"robustness, n = 200": (200, 0.5), "robustness, a tenth treated": (1000, 0.1)}
    rates(run, {name: partial(robustness_replicate, n=n, treated=treated) for name, (n, treated) in sizes.items()})


def censoring(run: Runner) -> None:
    rates(
        run,
        {
            f"censored, {wrong} model wrong": partial(censored_replicate, wrong=wrong)
            for wrong in ("censoring", "survival")
        },
    )


def benefit(run: Runner) -> None:
    rates(run, {f"who benefits, effect sd {sd}": partial(benefit_replicate, sd=sd) for sd in (0.0, 0.5)})
    curves: dict[str, Any] = {"linear": np.positive, "U-shaped": lambda t: (t * t - 1) / np.sqrt(2)}
    rates(
        run, {f"importance, {name}": partial(importance_replicate, curve=curve) for name, curve in curves.items()}, 100
    )  # type: ignore[arg-type]


def ratios(run: Runner) -> None:
    designs = {f"ratios, {wrong} wrong": partial(ratio_replicate, wrong=wrong) for wrong in ("propensity", "baseline")}
    rates(run, designs, 300)  # type: ignore[arg-type]


def scales(run: Runner) -> None:
    cells = {
        "binary, no effect": RiskCell("no effect", 1500),
        "censored, no effect": RiskCell("no effect", 1000, target="probability"),
        "binary, a constant odds ratio": RiskCell("constant odds ratio", 1500),
    }
    rates(run, {name: partial(claim_replicate, cell=cell) for name, cell in cells.items()}, 300)


def kinds(run: Runner) -> None:
    designs = {
        f"{kind}, {outcome}": partial(size_replicate, kind=kind, is_binary=outcome == "yes or no")
        for kind in KINDS
        for outcome in ("a number", "yes or no")
    }
    rates(run, designs, 300)  # type: ignore[arg-type]
    rates(run, {"three visits": visits_replicate, "few events": few_events_replicate}, 300)


def coverage(fit: itrstat.Fit, truth: Any) -> dict[str, bool]:
    roots = inference.roots(fit).table
    found = dict(zip(["beta2", "beta3", "beta4"], covers(inference.index(fit).table, truth.coef)[1:], strict=True))
    nearest = [roots.iloc[(roots["estimate"] - root).abs().argsort()[:1]] for root in truth.roots]
    found |= {
        f"root{j + 1}": any(covers(row, root)) for j, (row, root) in enumerate(zip(nearest, truth.roots, strict=True))
    }
    return found | {"value": covers(inference.value(fit).table, truth.value)[0]}


def cluster_replicate(design: simulate.Design, random: np.random.Generator) -> dict[str, Any]:
    """100 clusters of 20, which share their treatment, a shock, and a third of each covariate's variance."""
    cluster = np.repeat(np.arange(100), 20)
    x = np.sqrt(2 / 3) * random.normal(size=(2000, 4)) + np.sqrt(1 / 3) * random.normal(size=(100, 4))[cluster]
    a = (random.random(100) < 0.5)[cluster]
    y = 1 + x @ [1, -1, 1, 1] + a * design.effect(x) + random.normal(size=100)[cluster] + random.normal(size=2000)
    return coverage(itrstat.fit_arrays(x, a, y, cluster=cluster, anchor="x1"), design.truth)


def boosted_replicate(design: simulate.Design, random: np.random.Generator) -> dict[str, Any]:
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

    data = design.sample(4000, seed=random)
    propensity = HistGradientBoostingClassifier(max_depth=2, max_iter=80, min_samples_leaf=50)
    baseline = HistGradientBoostingRegressor(max_depth=3, max_iter=120)
    return coverage(itrstat.fit_arrays(*data, propensity=propensity, baseline=baseline, anchor="x1"), design.truth)


def clusters(run: Runner) -> None:
    design = replace(simulate.design(1), curve=lambda t: t**2 - 2)
    design.truth  # noqa: B018 - worked out once, not in each worker
    rates(run, {"100 clusters": partial(cluster_replicate, design)})


def boosted(run: Runner) -> None:
    design = simulate.Design(
        beta=BETA.tolist(),
        curve=lambda t: t**2 - 2,
        propensity=lambda x: 0.2 + 0.6 * special.expit(2 * (x[:, 0] ** 2 - 1) + np.sin(2 * x[:, 1])),
        baseline=lambda x: 1 + x[:, 0] ** 2 + 2 * np.sin(2 * x[:, 1]) + np.abs(x[:, 2]),
    )
    design.truth  # noqa: B018 - worked out once, not in each worker
    rates(run, {"boosted working models": partial(boosted_replicate, design)}, 100)


def cards(run: Runner) -> None:
    kinds = {"births": births, "10 normal": normal(10)}
    rates(run, {f"subgroup, {name}": partial(subgroup_replicate, covariates=own) for name, own in kinds.items()}, 200)
    flat = {f"a constant effect of {mean}": Cell("constant", 0, mean) for mean in (0.0, 0.15, 0.5)}
    rates(run, {name: partial(flat_card_replicate, cell=cell) for name, cell in flat.items()}, 200)
    cells: dict[str, Any] = {
        **{f"{shape}, sd {sd}": Cell(shape, sd) for shape, sd in (("constant", 0), ("dense line", 0.3), ("hump", 0.5))},
        "a constant odds ratio": RiskCell("constant odds ratio", 3000),
    }
    rates(run, {f"cards, {name}": partial(card_gains_replicate, cell=cell) for name, cell in cells.items()}, 200)
    rates(run, {f"cards, {kind}": partial(card_value_replicate, outcome=kind) for kind in ("number", "time")}, 200)


def new_study(run: Runner) -> None:
    designs = {
        f"shifted {study}, {outcome.replace('/', ' or ')}": partial(
            shifted_replicate, outcome=outcome, confounding=confounding
        )
        for outcome in ("number", "0/1", "time")
        for study, confounding in (("trial", 0.0), ("cohort", 0.5))
    }
    designs["shifted trial, a tree"] = partial(shifted_replicate, outcome="number", confounding=0.0, is_small=True)
    rates(run, designs, 300)


def hidden(run: Runner) -> None:
    designs = {
        "a weak confounder": partial(confounded_replicate, on_arm=0.2, on_outcome=0.2),
        "a strong confounder": partial(confounded_replicate, on_arm=0.7, on_outcome=-0.6),
        "the worst confounder": partial(confounded_replicate, on_arm=0.5, on_outcome=0.4, is_worst=True),
    }
    rates(run, designs, 300)


def keep_rates(part: str, run: Runner) -> None:
    """Put the part's percentages in the manual's table, in place of its last ones."""
    path = DOCS / "validation" / "rates.csv"
    found = pd.DataFrame([(part, *row) for row in run.rates], columns=["part", "design", "measure", "percent"])
    others = [pd.read_csv(path, dtype=str).query("part != @part")] if path.exists() else []
    pd.concat([*others, found]).sort_values("part", kind="stable").to_csv(path, index=False)


def main() -> None:
    every = (
        efficient, paper, competitors, confounding, moderate, flat, flexible, verdict, robustness, clusters,
        few_clusters, censoring, several_arms, benefit, ratios, scales, kinds, boosted, cards, new_study, hidden,
    )  # fmt: skip
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"from {', '.join(parts)}; the default is all")
    parser.add_argument("--folder", type=Path, default=Path("studies"), help="empty it after changing the estimator")
    parser.add_argument("--scale", type=float, default=1.0, help="a share of the usual replicates, for a quick look")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown}")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for name in arguments.parts or parts:
        print(f"\n## {name}", flush=True)
        parts[name](run := Runner(arguments.folder, arguments.scale))
        if run.rates and run.scale == 1:
            keep_rates(name, run)


if __name__ == "__main__":
    main()
