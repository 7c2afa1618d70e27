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

from itrstat._base.markup import markdown_table

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FIGURE = re.compile(r"(<!--= (.*?) -->).*?(<!--/-->)", re.DOTALL)
BENCHTM = {"continuous": "a number", "binary": "yes or no", "count": "a count", "survival": "survival"}
# Each method's name among our results, and among the published ones.
REKKAS = {
    "the default": ("default", None),
    "grf": ("grf", None),
    "a logistic regression": ("regression", "published, constant"),
    "the same, with the treatment times a risk score": ("interaction", "published, linear"),
    "the same, with a spline of the risk score": (None, "published, rcs_3"),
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


def mean_and_error(own: pd.DataFrame, measure: str, digits: int, per: int = 1) -> str:
    """The mean over some designs, with its Monte Carlo error. It is blank if there are none."""
    if not own[measure].count():
        return ""
    error = np.linalg.norm(own[f"{measure}_mcse"]) / len(own)
    return f"{per * own[measure].mean():.{digits}f} ({per * error:.{digits}f})"


def scores(parts: Mapping[str, str], methods: Sequence[str], digits: int = 3, per: int = 1) -> str:
    """A row of regrets for each part, under its description."""
    body = []
    for part, words in parts.items():
        own = rows("scores", part=part)
        body.append([words, *(mean_and_error(own[own["method"] == one], "regret", digits, per) for one in methods)])
    return table(["designs", *methods], body)


def by_design(part: str, measure: str = "regret") -> pd.DataFrame:
    """[design, method]."""
    return rows("scores", part=part).pivot_table(measure, "design", "method", sort=False)


def ratio(part: str, method: str, other: str, measure: str = "regret") -> str:
    """Of two methods' means over a part's designs."""
    means = by_design(part, measure).mean()
    return f"{means[method] / means[other]:.2f}"


def wins(part: str, method: str, other: str, measure: str = "regret") -> str:
    """In how many of a part's designs the method has the lower measure."""
    found = by_design(part, measure)
    return f"{(found[method] < found[other]).sum()} of the {len(found)}"


def designs(part: str, methods: Sequence[str], digits: int = 3, per: int = 1) -> str:
    """A row of regrets for each of a part's designs."""
    body = (
        [name, *(score(part, one, "regret", digits, per, design=name) for one in methods)]
        for name in by_design(part).index
    )
    return table(["design", *methods], body)


def against_grf(kind: str, measure: str = "rmse") -> str:
    return ratio(f"benchtm_{kind}", "default", "grf", measure)


def benchtm() -> str:
    body = []
    for kind, words in BENCHTM.items():
        digits = 1 if kind == "survival" else 3
        own = (rows("scores", part=f"benchtm_{kind}", method=one) for one in ("default", "grf"))
        errors = [mean_and_error(one, "rmse", digits) for one in own]
        body.append([words, *errors, against_grf(kind), against_grf(kind, "regret")])
    return table(["outcome", "the default's RMSE", "grf's", "their ratio", "the ratio of the regrets"], body)


def modifiers() -> str:
    cells = ((2, "a true modifier is first"), (2, "rejects at 10%"), (0, "rejects at 10%"))
    body = (
        [BENCHTM[kind], *(rate("modifiers", f"{kind}, strength {strength}", measure, 0) for strength, measure in cells)]
        for kind in ("continuous", "binary", "survival")
    )
    tests = ["the test rejects at 10%, %", "it rejects with no modifier, %"]
    return table(["outcome", "a true modifier is ranked first, %", *tests], body)


def rekkas() -> str:
    body = (
        [words, *(score("rekkas", one, "median_rmse", 4) if one else "" for one in methods)]
        for words, methods in REKKAS.items()
    )
    return table(["method", "RMSE, as run here", "as published"], body)


def acic() -> str:
    methods, measures = ("default", "flexible", "grf"), {"regret": "regret", "RMSE": "rmse"}
    body = ([words, *(score("acic", one, measure) for one in methods)] for words, measure in measures.items())
    return table(["measure", *methods], body)


def added_by_outliers() -> str:
    """The most that any spoiling adds to the regret of the clean design, which comes first in its group."""
    groups = by_design("outliers")["default"].groupby(lambda name: name.split(",")[0])
    return f"{(groups.max() - groups.first()).max():.4f}"


def patient_intervals() -> str:
    """Each method's mean coverage, that of its worst design, and its mean width."""
    compared = (
        ("the modest trials", "modest", "intervals"),
        ("yes/no, n = 1,500", "risk_1500", "intervals"),
        ("yes/no, n = 6,000", "risk_6000", "intervals"),
        ("ACIC 2016", "acic", "flexible"),
    )
    body = []
    for words, part, ours in compared:
        for method in (ours, "grf"):
            own = rows("scores", part=part, method=method)
            covered = f"{100 * own['coverage'].mean():.1f}", f"{100 * own['coverage'].min():.1f}"
            body.append([words, method.replace("intervals", "default"), *covered, f"{own['width'].mean():.3f}"])
    return table(["designs", "method", "covered, %", "in the worst design, %", "width"], body)


def rate(part: str, design: str, measure: str, digits: int = 1) -> str:
    return f"{rows('rates', part=part, design=design, measure=measure)['percent'].item():.{digits}f}"


def lowest_rate(**equal: Any) -> str:
    return f"{rows('rates', **equal)['percent'].min():.0f}"


def falsely_shown() -> str:
    """The highest rate of the grade "shown" in any design whose effect is the same for everyone."""
    found = rows("rates", "is_null and measure.str.contains('personalise|^shown$')")
    return f"{found['percent'].max():.1f}"


def rates(part: str, first: str, measures: Mapping[str, str], renamed: Mapping[str, str] | None = None) -> str:
    """A column for each measure, and a row for each design or else for those that are `renamed`."""
    words = renamed or {name: name for name in rows("rates", part=part)["design"]}
    body = ([words[design], *(rate(part, design, measure) for measure in measures)] for design in words)
    return table([first, *measures.values()], body)


def power() -> str:
    tests = {
        "Qini": "Qini",
        "AUTOC": "AUTOC",
        "groups' test": "groups by predicted benefit",
        "calibration": "calibration",
        "named subgroups' test": "subgroups named in advance",
    }
    found = [rate("benefit", "who benefits, effect sd 0.5", f"{test} rejects", 0) for test in tests]
    return table(["test", *tests.values()], [["rejects, %", *found]])


def terms(query: str = "", **equal: Any) -> pd.DataFrame:
    """Of the paper's study, with each RMSE as a share of the published one."""
    return rows("simulation-table", query, **equal).eval("share = rmse / published_mse ** 0.5")  # type: ignore[return-value]


def share_of_published(term: str) -> str:
    """The largest, where the baseline model is right."""
    own = terms(f"case in ('I', 'III') and term.str.startswith('{term}')", part="efficient")
    return f"{own['share'].max():.2f}"


def coverage_range() -> str:
    """Of the default in the paper's study, wherever a method can be consistent."""
    covered = terms("case != 'IV'", part="efficient")["coverage"]
    return f"{covered.min():.1%} to {covered.max():.1%}"


def estimates(query: str, part: str) -> str:
    heading = ["simulation", "case", "method", "term", "mean", "published", "SD", "published SD", "covered, %"]
    body = (
        [*one.iloc[1:5], f"{one['mean']:.3f} ({one.mean_mcse:.3f})", f"{one.published_mean:.3f}",
         f"{one.sd:.3f} ({one.sd_mcse:.3f})", f"{one.published_sd:.3f}", f"{100 * one.coverage:.1f}"]
        for _, one in terms(query, part=part).iterrows()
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
        [words, f"{n:,.0f}", *(mean_and_error(own, one, 1, 100) for one in ("planned", "true"))]
        for words, group in groups.items()
        for n, own in group.groupby("n")
    )
    return table(["designs", "patients", '"shown" as planned, %', "in truth, %"], body)


def plan_validations() -> str:
    by_design = rows("planning", part="plan_validations").groupby("design", sort=False)
    body = ([design, f"{own['n'].item():,.0f}", mean_and_error(own, "true", 1, 100)] for design, own in by_design)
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


def timings(*parts: str, is_faster: bool = True) -> str:
    """Each side's time and peak memory, and how many times faster or slower the first is."""
    body = []
    for part in parts:
        for one in rows("speed", part=part).to_dict("records"):
            times = one["their_seconds"] / one["seconds"] if is_faster else one["seconds"] / one["their_seconds"]
            sides = (f"{one[f'{side}seconds']:.3g} s, {one[f'{side}peak_gb']:.2f} GB" for side in ("", "their_"))
            body.append([one["work"], next(sides), one["against"], next(sides), f"{times:.1f}"])
    return table(["work", "takes", "against", "which takes", "times faster" if is_faster else "times as long"], body)


def own_times(part: str) -> str:
    body = (
        [one.work, f"{one.seconds:.3g} s", f"{one.peak_gb:.2f} GB"] for one in rows("speed", part=part).itertuples()
    )
    return table(["work", "time", "memory"], body)


def slowest(part: str) -> str:
    own = rows("speed", part=part)
    return f"{(own['seconds'] / own['their_seconds']).max():.1f}"


def speed(work: str, expression: str, form: str) -> str:
    """Of the row that sets the work against grf."""
    return format(rows("speed", work=work, against="grf").eval(expression).item(), form)  # type: ignore[union-attr, operator]


def filled(text: str) -> str:
    return FIGURE.sub(lambda figure: f"{figure[1]}{eval(figure[2])}{figure[3]}", text)


def rewrite() -> None:
    for page in PAGES:
        page.write_text(filled(page.read_text(encoding="utf-8")), encoding="utf-8")
