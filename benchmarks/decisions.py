"""Score each method's decisions where the truth is known, by `simulate.run`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import risk_trials as risk
import several_arms as arms
from outcome_kinds import cells
from outside import Acic, benchtm, rekkas
from regressions import plain, risk_interaction
from results import Run
from trials import FURTHER, MISSING, MODEST, OUTLIERS, WEAK_TUNING

import itrstat
from itrstat import simulate
from itrstat._api.fit import analysis_of
from itrstat._report.facts import facts_of


def from_our_fit(answer: Callable[[itrstat.Fit, Any], Any], **options: Any) -> Callable[..., Any]:
    def learn(X: Any, a: Any, y: Any, new: Any, cost: Any, time: Any, event: Any, horizon: Any, target: Any) -> Any:
        outcome = {"y": y} if time is None else {"y": time, "event": event, "horizon": horizon, "target": target}
        cost = cost if isinstance(cost, float) else dict(enumerate(cost, 1))
        return answer(itrstat.fit_arrays(X, a, control=0, cost=cost, **outcome, **options), new)

    return learn


def advice(fit: itrstat.Fit, new: Any) -> Any:
    """The rule if it is graded "shown" or "likely", and otherwise the one arm that the summary advises."""
    facts = facts_of(analysis_of(fit))
    return fit.recommend(new) if facts.grade in ("shown", "likely") else [facts.advised_arm] * len(new)


ONE_THREAD = {"num.trees": 500, "num.threads": 1}
METHODS: dict[str, Any] = {
    "one arm": ["treat_none", "treat_all"],  # of which each replicate's best is taken, as no method could
    "default": "efficient",
    "shrink=False": {"shrink": False},
    "absolute": {"scale": "absolute"},
    "keep": {"missing": "keep"},
    "as a number": lambda X, a, y: itrstat.fit_arrays(X, a, y).predict,  # `y` is the outcome's unbiased form
    "shared_index=True": {"shared_index": True},
    "shared_index=False": {"shared_index": False},
    "flexible": from_our_fit(lambda fit, new: fit.predict(new, interval=True), method="flexible"),
    "intervals": from_our_fit(lambda fit, new: fit.predict(new, interval=True)),
    "advice": from_our_fit(advice),
    "tree": from_our_fit(lambda fit, new: fit.simplify("tree").recommend(new)),
    "points": from_our_fit(lambda fit, new: fit.simplify("points").recommend(new)),
    "regression": plain,
    "interaction": risk_interaction,
    "grf": {"method": "grf", "estimate.variance": True, **ONE_THREAD},
    "grf, 2000 trees": {"method": "grf", "num.threads": 1},  # its default, to show what fewer trees cost it
    "policytree": {"method": "policytree", "depth": 2, **ONE_THREAD},
    "simml": "simml",
}
GRF = ("grf", "grf, 2000 trees")
FORESTS = (*GRF, "policytree")


@dataclass(frozen=True)
class Part:
    designs: Mapping[str, Any] | Callable[[Path], Mapping[str, Any]]  # or how to make them from other people's data
    replicates: int
    methods: tuple[str, ...]
    of_forests: int | None = None  # their replicates, where all would take them hours
    shares_draws: bool = False  # the designs whose names start alike

    def __call__(self, run: Run) -> None:
        designs = self.designs(run.data) if callable(self.designs) else self.designs
        labels = [label for label in self.methods if run.methods is None or label in run.methods]
        found = [self.scores(run, name, design, label) for name, design in designs.items() for label in labels]
        run.keep("scores", pd.DataFrame([row for row in found if row["failed"] < row["replicates"]]), ["method"])

    def scores(self, run: Run, name: str, design: Any, label: str) -> dict[str, Any]:
        rows = simulate.run(
            {name.split(",")[0] if self.shares_draws else name: design},
            methods=METHODS[label] if label == "one arm" else {label: METHODS[label]},
            n=design.n,
            replicates=run.count((label in FORESTS and self.of_forests) or self.replicates),
            n_jobs=run.jobs,
            checkpoint=run.file(label, f"{name}.jsonl"),
        ).replicate_scores
        rows = rows.sort_values("regret").drop_duplicates("replicate")
        measures = rows.filter(["regret", "rmse", "coverage", "width", "seconds"])
        counts = {"design": name, "method": label, "replicates": len(rows), "failed": rows["error"].ne("").sum()}
        errors = measures[["regret", "rmse"]].sem().add_suffix("_mcse")
        return counts | dict(measures.mean()) | dict(errors) | {"median_rmse": rows["rmse"].dropna().median()}


def with_published(run: Run) -> None:
    Part(rekkas, 20, ("default", "regression", "interaction", "grf"), of_forests=5)(run)
    printed = pd.DataFrame({name: one.row.filter(like="median_") for name, one in rekkas(run.data).items()})
    rows = printed.astype(float).rename(lambda name: name.replace("median_", "published, ")).stack()
    run.keep("scores", rows.rename_axis(["method", "design"]).reset_index(name="median_rmse"), ["method"])


USUAL, BY_RISK = ("one arm", "default"), ("one arm", "default", "absolute", "regression", "interaction")
CARDS, WEAK = ("tree", "points", "policytree"), ("intervals", "advice")
BY_KIND = (*USUAL, "as a number", "grf")
PARTS = {
    "modest": Part(MODEST, 20, (*USUAL, "shrink=False", "flexible", *GRF, "simml", *CARDS, *WEAK), of_forests=10),
    "further": Part(FURTHER, 12, (*USUAL, "shrink=False", "flexible", "grf", "simml"), of_forests=6),
    "outliers": Part(OUTLIERS, 30, ("default",), shares_draws=True),
    "missing": Part(MISSING, 40, ("default", "keep")),
    "censored": Part(
        {shape: risk.Censored(shape) for shape in risk.LOG_HAZARD_RATIOS}, 60, (*USUAL, "grf"), of_forests=12
    ),
    "structures": Part(arms.STRUCTURES, 10, (*USUAL, "grf", "simml", "tree", "policytree"), of_forests=4),
    "arms_further": Part(arms.FURTHER, 10, (*USUAL, "grf", "simml"), of_forests=4),
    "arms_events": Part(arms.WITH_EVENTS, 10, (*USUAL, "absolute")),
    "one_index": Part(arms.ON_ONE_INDEX, 40, ("default", "shared_index=True", "shared_index=False")),
    "risk_1500": Part(risk.SMALL, 40, (*BY_RISK, "grf", *CARDS, *WEAK), of_forests=16),
    "risk_6000": Part(risk.LARGE, 24, (*BY_RISK, *GRF, *CARDS, *WEAK), of_forests=6),
    "risk_curved": Part(risk.CURVED, 16, BY_RISK),
    "risk_times": Part(risk.TIMES, 16, (*BY_RISK, "intervals")),
    "risk_harder": Part(risk.HARDER, 12, BY_RISK),
    # Where a regression is exactly right, a few replicates make most of the regret, so these designs get more.
    "risk_constant": Part(risk.CONSTANT_RATIO, 150, ("default", "regression")),
    "competing": Part(cells("competing events"), 40, BY_KIND, of_forests=20),
    "counts": Part(cells("a count"), 40, BY_KIND, of_forests=20),
    "levels": Part(cells("ordered levels"), 40, BY_KIND, of_forests=20),
    "missing_outcomes": Part(cells("yes or no, with some missing"), 40, BY_KIND, of_forests=20),
    "acic": Part({f"setting {k}": Acic(k) for k in range(1, 11)}, 2, (*USUAL, "flexible", "grf")),
    **{
        f"benchtm_{kind}": Part(partial(benchtm, kind), 12, ("default", "grf"))
        for kind in ("continuous", "binary", "count", "survival")
    },
    "rekkas": with_published,
}
# On which constants were set. They are run only when named.
TUNING = {
    "arms_tuning": Part(arms.TUNING, 10, USUAL),
    "risk_tuning": Part(risk.TUNING, 24, ("default", "regression", "interaction", "tree", "points", "advice")),
    "weak_tuning": Part(WEAK_TUNING, 16, ("default", *WEAK)),
    "cards_tuning": Part(FURTHER, 12, ("tree", "points")),
}
