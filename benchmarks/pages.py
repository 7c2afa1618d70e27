"""Write the manual's figures from the CSV files in docs/validation.

A page holds each figure or table as <!--= expression -->its text<!--/-->, of which a reader sees only the text. The
expression calls this module's functions.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from itrstat._base.markup import markdown_table, with_error

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FIGURE = re.compile(r"(<!--= (.*?) -->).*?(<!--/-->)", re.DOTALL)
REKKAS = {
    "default": "the default",
    "grf": "grf",
    "regression": "a logistic regression",
    "published, constant": "the same, as published",
    "interaction": "with the treatment times a risk score",
    "published, linear": "the same, as published",
    "published, rcs_3": "with a spline of the risk score, as published",
}
# Wolbers and others' (2026) global horseshoe: its mean RMSE, and its coverage in the worst subgroup.
HORSESHOE = {
    "survival 1": ("the same effect for all", 0.14, 95),
    "survival 2": ("no effect in one subgroup", 0.16, 81),
    "survival 3": ("many small interactions", 0.16, 83),
    "survival 4": ("many large interactions", 0.20, 79),
    "continuous 1": ("the same effect for all", 0.10, 96),
    "continuous 2": ("a moderate modifier", 0.11, 90),
    "continuous 3": ("a strong modifier", 0.12, 91),
}


def rows(name: str, query: str = "", **equal: Any) -> pd.DataFrame:
    """Those of a CSV file in which each named column has that value, or one of a list."""
    found = pd.read_csv(ROOT / "docs" / "validation" / f"{name}.csv", dtype={"simulation": str})
    for column, values in equal.items():
        found = found[found[column].isin(values if isinstance(values, list) else [values])]
    if (found := found.query(query) if query else found).empty:
        raise LookupError(f"{name}.csv has no row with {equal} {query}. Run that part.")
    return found


def table(heading: Sequence[str], body: Iterable[Sequence[Any]]) -> str:
    return f"\n\n{markdown_table(pd.DataFrame(list(body), columns=list(heading)))}\n"


def score(part: str, method: str, measure: str = "regret", digits: int = 3, per: int = 1, **equal: Any) -> str:
    """The mean over a part's designs."""
    return f"{per * rows('scores', part=part, method=method, **equal)[measure].mean():.{digits}f}"


def scores(
    parts: Mapping[str, str], methods: Sequence[str], measure: str = "regret", digits: int = 3, per: int = 1
) -> str:
    """A row for each part, with its description: the mean over its designs, and the Monte Carlo error of that."""

    def cell(own: pd.DataFrame) -> str:
        error = np.linalg.norm(own[f"{measure}_mcse"]) / max(len(own), 1)
        return f"{per * own[measure].mean():.{digits}f} ({per * error:.{digits}f})" if own[measure].count() else ""

    by_part = {part: rows("scores", part=part) for part in parts}
    body = (
        [f"`{part}`", parts[part], *(cell(own[own["method"] == one]) for one in methods)]
        for part, own in by_part.items()
    )
    return table(["part", "designs", *methods], body)


def by_design(part: str, measure: str = "regret") -> pd.DataFrame:
    """[design, method]."""
    return rows("scores", part=part).pivot_table(measure, "design", "method", sort=False)


def ratio(part: str, method: str, other: str, measure: str = "regret") -> str:
    """Of two methods' means over a part's designs."""
    means = by_design(part, measure).mean()
    return f"{means[method] / means[other]:.2f}"


def wins(part: str, method: str, other: str) -> str:
    """In how many of a part's designs the method has the lower regret."""
    regrets = by_design(part)
    return f"{(regrets[method] < regrets[other]).sum()} of the {len(regrets)}"


def designs(part: str, renamed: Mapping[str, str], methods: Sequence[str], digits: int = 3, per: int = 1) -> str:
    """A row for each design, under the words that it maps to, or else for all designs."""
    words = renamed or {name: name for name in by_design(part).index}
    body = ([words[name], *(score(part, one, "regret", digits, per, design=name) for one in methods)] for name in words)
    return table(["design", *methods], body)


def patient_intervals(parts: Mapping[str, Sequence[str]]) -> str:
    """Each method's mean coverage, that of its worst design, and its mean width."""
    found = ((part, one, rows("scores", part=part, method=one)) for part, methods in parts.items() for one in methods)
    body = (
        [f"`{part}`", one.replace("intervals", "default"), f"{100 * own['coverage'].mean():.1f}",
         f"{100 * own['coverage'].min():.1f}", f"{own['width'].mean():.3f}"]
        for part, one, own in found
    )  # fmt: skip
    return table(["part", "method", "covered, %", "in the worst design, %", "width"], body)


def rate(part: str, design: str, measure: str, digits: int = 1) -> str:
    return f"{rows('rates', part=part, design=design, measure=measure)['percent'].item():.{digits}f}"


def highest_rate(query: str = "", **equal: Any) -> str:
    return f"{rows('rates', query, **equal)['percent'].max():.1f}"


def rates(part: str, first: str, renamed: Mapping[str, str], measures: Mapping[str, str]) -> str:
    """A row for each design and a column for each measure, under the words that each maps to, or else all designs."""
    words = renamed or {name: name for name in rows("rates", part=part)["design"]}
    body = ([words[design], *(rate(part, design, measure) for measure in measures)] for design in words)
    return table([first, *measures.values()], body)


def terms(query: str = "", **equal: Any) -> pd.DataFrame:
    """Of the paper's study, with each RMSE as a share of the published one."""
    return rows("simulation-table", query, **equal).eval("share = rmse / published_mse ** 0.5")  # type: ignore[return-value]


def coverage_range() -> str:
    """Of the default in the paper's study, wherever a method can be consistent."""
    covered = terms("case != 'IV'", part="efficient")["coverage"]
    return f"{covered.min():.1%} to {covered.max():.1%}"


def estimates(found: pd.DataFrame) -> str:
    heading = ["simulation", "case", "method", "term", "mean", "published", "sd", "published sd", "covered, %"]
    body = (
        [*one.iloc[1:5], f"{one['mean']:.3f} ({one.mean_mcse:.3f})", f"{one.published_mean:.3f}",
         f"{one.sd:.3f} ({one.sd_mcse:.3f})", f"{one.published_sd:.3f}", f"{100 * one.coverage:.1f}"]
        for _, one in found.iterrows()
    )  # fmt: skip
    return table(heading, body)


def subgroups() -> str:
    body = []
    for design, (words, rmse, worst) in HORSESHOE.items():
        own, shrunk = (rows("subgroups", design=design, estimate=kind).iloc[0] for kind in ("own", "shrunk"))
        errors = f"{own.rmse:.3f}", f"{shrunk.rmse:.3f} ({shrunk.rmse_mcse:.3f})", f"{rmse:.2f}"
        covered = f"{own.coverage:.1f}", f"{shrunk.coverage:.1f}", f"{shrunk.worst_coverage:.0f}", str(worst)
        body.append([f"{design}: {words}", *errors, *covered])
    coverage = ["own covered, %", "shrunken", "its worst subgroup", "the horseshoe's worst"]
    return table(["scenario", "own RMSE", "shrunken", "horseshoe, as published", *coverage], body)


def percent(rows: pd.DataFrame, name: str) -> str:
    """The mean over some rows, with its Monte Carlo error."""
    return f"{100 * rows[name].mean():.1f} ({100 * np.linalg.norm(rows[f'{name}_mcse']) / len(rows):.1f})"


def plan_scenarios() -> str:
    body = (
        [one.design, f"`{one.measure}`", with_error(one.planned, one.planned_mcse), with_error(one.true, one.true_mcse)]
        for one in rows("planning", part="plan_scenarios").itertuples()
    )
    return table(["design", "figure", "the plan", "one by one"], body)


def plan_pilots() -> str:
    found = rows("planning", part="plan_pilots")
    groups = {
        "all": found,
        "a number": found[found["outcome"] == "a number"],
        "yes/no": found[found["outcome"] == "yes/no"],
        "the effect varies": found[found["kind"] == "variation"],
        "it does not": found[found["kind"] == "no variation"],
    }
    body = (
        [words, f"{n:,.0f}", percent(own, "planned"), percent(own, "true")]
        for words, group in groups.items()
        for n, own in group.groupby("n")
    )
    return table(["designs", "patients", '"shown" as planned, %', "in truth, %"], body)


def plan_validations() -> str:
    by_design = rows("planning", part="plan_validations").groupby("design", sort=False)
    body = ([design, f"{own['n'].item():,.0f}", percent(own, "true")] for design, own in by_design)
    return table(["design", "the median size", "confirmed, %"], body)


def multiples() -> str:
    found = rows("planning", part="plan_multiples").astype({"design": float}).pivot_table("planned", "design", "kind")
    body = (
        [f"{times:g}", f"{special.ndtr(-1 / times):.0%}",
         *("" if np.isnan(one) else f"{float(f'{one:.2g}'):,g}" for one in own[["known", "1 of 10", "5 of 20"]])]
        for times, own in found.T.items()
    )  # fmt: skip
    learned = "learned, with 1 modifier among 10 covariates", "with 5 among 20"
    return table(["the effect's SD over its mean", "patients harmed", "if the best rule were known", *learned], body)


def plan_times() -> str:
    body = ([one.design, f"{one.seconds:.0f} s"] for one in rows("planning", part="plan_speed").itertuples())
    return table(["from", "time"], body)


def departure(finding: str, form: str) -> str:
    return format(rows("departures", finding=finding)["value"].item(), form)


def timings(part: str) -> str:
    body = (
        [one.work, f"{one.seconds:.3g} s", f"{one.peak_gb:.2f} GB", one.against, f"{one.ratio:.1f}"]
        for _, one in rows("speed", part=part).assign(ratio=lambda own: own.seconds / own.their_seconds).iterrows()
    )
    return table(["work", "time", "peak memory", "against", "times as long"], body)


def speed(work: str, expression: str, form: str) -> str:
    """Of the row that sets the work against grf."""
    return format(rows("speed", work=work, against="grf").eval(expression).item(), form)  # type: ignore[union-attr, operator]


def filled(text: str) -> str:
    return FIGURE.sub(lambda figure: f"{figure[1]}{eval(figure[2])}{figure[3]}", text)


def rewrite() -> None:
    for page in PAGES:
        page.write_text(filled(page.read_text(encoding="utf-8")), encoding="utf-8")
