"""Draw the manual's pictures from the CSV files in docs/validation."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from pages import ROOT, by_design, rows, terms

from itrstat._report.plots.marks import ARM_COLOURS, BLUE, GREY, ORANGE

# Each row of a picture, and the measures of rates.csv that it holds.
INTERVALS = {
    "the index's coefficients": r"^index covers|^beta\d",
    "the roots": r"^root",
    "a new patient's effect, on strong evidence": r"new patient",
    "the average effect, or its ratio": r"average \w+ covers",
    "a group's effect, or its ratio": r"group.* covers",
    "Theorem 3's value": r"Theorem 3|^clusters: value",
    "a held-out value, of a rule or a card": r"held-out value|another method|^cards: \w+: value|^harm_coverage: value",
    "a held-out gain": r"gain over|^cards: \w+: gains",
    "an outcome along the frontier": r"^harm_coverage: (?:benefit|harm)",
    "the cost of simplifying": r"cost of simplifying",
    "in a new study: the value and the gains": r"^new_study: (?:value|gains)",
    "in a new study: the calibration slope": r"calibration slope",
}
TESTS = {
    "heterogeneity": r"^heterogeneity|said to vary",
    'the grade is "shown"': r"personalise|^shown",
    "single_index_check": r"single_index_check",
    "AUTOC and Qini": r"AUTOC|Qini",
    "calibration": r"calibration rejects",
    "groups": r"groups' test|^groups$",
    "average_effect": r"^average effect$",
    "robustness": r"^(?:propensity|baseline|working)_\w+ rejects",
}


def new_figure(count: int, panels: int = 1, **options: Any) -> Any:
    size = (8, 1.3 + 0.33 * count)
    return plt.subplots(1, panels, figsize=size, layout="constrained", squeeze=False, **options)[1][0]


def name_rows(ax: Any, names: Sequence[str], label: str) -> None:
    ax.set_yticks(range(len(names)), [textwrap.fill(name, 42) for name in names])
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel=label)
    ax.grid(axis="y", color="#e5e5e5")
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)


def save(ax: Any, name: str) -> None:
    ax.figure.savefig(ROOT / "docs" / "images" / f"{name}.png", dpi=100)
    plt.close(ax.figure)


def regrets(
    name: str, parts: Mapping[str, str], methods: Sequence[str], unit: str, per: int = 1, measure: str = "regret"
) -> None:
    """A panel for each part, under its title."""
    tables = [
        per * by_design(part, measure).filter(methods).rename(lambda design: design.split(", n ")[0]) for part in parts
    ]
    axes = new_figure(len(tables[0]) + 1, len(parts), sharey=True)
    for ax, wide, title in zip(axes, tables, parts.values(), strict=True):
        others = zip(cycle("s^vDP"), ARM_COLOURS[1:])
        own = {"default": ("o", BLUE), "one arm": ("|", "black")}
        for method, shift in zip(wide, np.linspace(-0.2, 0.2, wide.shape[1]), strict=True):
            marker, colour = own.get(method) or next(others)
            size = 8 if method in own else 5
            ax.plot(wide[method], np.arange(len(wide)) + shift, marker, color=colour, markersize=size, label=method)
        name_rows(ax, list(wide.index), unit)
        ax.set_xlim(wide.max(axis=None) * np.array([-0.04, 1.08]))
        ax.set_title(title)
    ax.figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    save(ax, name)


def strips(ax: Any, percentages: Mapping[str, Any], label: str, nominal: float, replicates: int) -> None:
    """A point for each percentage, and a band of two Monte Carlo errors about the nominal one."""
    error = np.sqrt(nominal * (100 - nominal) / replicates)
    ax.axvspan(nominal - 2 * error, nominal + 2 * error, color=GREY, alpha=0.15, linewidth=0)
    ax.axvline(nominal, color="black", linewidth=0.8)
    for row, values in enumerate(percentages.values()):
        shifts = np.linspace(-0.3, 0.3, len(values) + 2)[1:-1]
        ax.plot(values, row + shifts, "o", color=BLUE, alpha=0.6, markersize=5)
    name_rows(ax, list(percentages), label)


def rates() -> None:
    # The parts that are left out have tables of their own.
    table = rows("rates", "part not in ('hidden', 'grades', 'stages_coverage', 'wide')")
    is_null = table["is_null"] | table["measure"].str.contains("single_index|^(?:propensity|baseline|working)_")
    for name, kinds, among, label, nominal in (
        ("coverage", INTERVALS, table, "95% intervals that hold the truth (%)", 95),
        ("false-alarms", TESTS, table[is_null], "true hypotheses that are rejected at 5% (%)", 5),
    ):
        measures, in_part = among["measure"].str, (among["part"] + ": " + among["measure"]).str
        found = {row: among["percent"][measures.contains(one) | in_part.match(one)] for row, one in kinds.items()}
        (ax,) = new_figure(len(kinds))
        strips(ax, found, label, nominal, 500)
        save(ax, name)


def paper_study() -> None:
    table, (errors, covered) = terms(part="efficient"), new_figure(8, 2)
    for kind, words, colour in (("beta", "a coefficient", BLUE), ("root", "a root", ORANGE)):
        own = table[table["term"].str.startswith(kind) & (table["case"] != "auto")]
        errors.plot(np.sqrt(own["published_mse"]), own["rmse"], "o", color=colour, alpha=0.6, markersize=4, label=words)
    errors.axline((0, 0), slope=1, color="black", linewidth=0.8)
    errors.set(xlabel="RMSE, as published", ylabel="RMSE of the default")
    errors.legend(frameon=False)
    cases = {"I": "both right", "II": "baseline wrong", "III": "propensity wrong", "auto": "none named"}
    by_case = {words: 100 * table["coverage"][table["case"] == case] for case, words in cases.items()}
    strips(covered, by_case, "95% intervals that cover (%)", 95, 1000)
    save(errors, "paper-study")


def confounding() -> None:
    by_case = {case: 100 * own["coverage"] for case, own in terms(part="confounding").groupby("case", sort=False)}
    (ax,) = new_figure(len(by_case))
    strips(ax, by_case, "95% intervals that cover (%)", 95, 200)
    save(ax, "confounding")


NOISE, PEERS = "regret, in sds of the noise", ("one arm", "default", "grf", "simml")
PICTURES: list[Callable[[], None]] = [
    partial(regrets, "regret-modest", {"modest": ""}, (*PEERS, "shrink=False", "flexible"), NOISE),
    partial(
        regrets, "rmse-benchtm", {f"benchtm_{kind}": kind for kind in ("continuous", "binary", "count", "survival")},
        PEERS, "RMSE", measure="rmse",
    ),
    partial(
        regrets, "regret-risk", {"risk_1500": "n = 1,500", "risk_6000": "n = 6,000"},
        (*PEERS, "absolute", "regression", "interaction"), "regret, in events per 1,000", 1000,
    ),
    partial(regrets, "regret-arms", {"structures": ""}, PEERS, NOISE),
    partial(
        regrets, "regret-stages", {"stages": ""}, ("default", "DTRreg", "DTRreg, quadratic", "DynTxRegime", "polle"),
        "regret, as a share of the best fixed regime's",
    ),
    rates, paper_study, confounding,
]  # fmt: skip


def draw() -> None:
    for picture in PICTURES:
        try:
            picture()
        except LookupError as error:
            print(f"A picture is left as it was: {error}")
