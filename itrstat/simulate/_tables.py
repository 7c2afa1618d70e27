"""Summarise a study's estimates as the paper does, with a Monte Carlo error for each figure.

published.csv holds the simulation tables of Ghosh, Ma, Zhu and Wang (arXiv:2109.12215) as printed.
"""

from collections.abc import Iterator
from functools import cache
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.types import Array
from itrstat._compare.built_in import OurFit
from itrstat.simulate._cases import Case
from itrstat.simulate._designs import Truth, is_published
from itrstat.simulate._replicate import COLUMNS, Cell, Record

KEYS = ["simulation", "case", "method"]
PUBLISHED_ROWS = 500
MISSING = [np.nan] * len(COLUMNS)


@cache
def published() -> pd.DataFrame:
    with resources.files(__package__).joinpath("published.csv").open() as file:
        table = pd.read_csv(file, dtype={"simulation": str})
    table = table.assign(coverage=table["coverage_percent"] / 100).set_index([*KEYS, "term"])
    return table[["mean", "sd", "mean_se", "coverage", "mse"]].add_prefix("published_")


def mean_and_error(name: str, values: Array) -> dict[str, float]:
    values = values[~np.isnan(values)]
    mean = values.mean() if len(values) else np.nan
    return {
        name: mean,
        f"{name}_mcse": values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan,
    }


def root_and_error(name: str, squares: Array) -> dict[str, float]:
    mean, error = mean_and_error(name, squares).values()
    return {name: np.sqrt(mean), f"{name}_mcse": error / (2 * np.sqrt(mean)) if mean else 0.0}


def terms_of(truth: Truth, records: list[Record]) -> Iterator[tuple[str, float, Array]]:
    """Each term's name, truth and [replicate, column] results. A true root takes the nearest one found."""
    for j, beta in enumerate(truth.coef):
        if j != np.flatnonzero(truth.coef)[0]:
            yield f"beta{j + 1}", beta, np.array([r["beta"][j] if "beta" in r else MISSING for r in records])
    yield "value", truth.value, np.array([r.get("value", [MISSING])[0] for r in records])
    for j, root in enumerate(truth.roots):
        nearest = [min(r.get("roots") or [MISSING], key=lambda row: abs(row[0] - root)) for r in records]
        yield f"root{j + 1}", root, np.array(nearest)


def summarise_term(truth: float, results: Array) -> dict[str, float]:
    estimate, error, low, high, bias = results.T
    found = int((~np.isnan(estimate)).sum())
    mean = mean_and_error("mean", estimate)
    covers = ((low <= truth) & (truth <= high)).astype(float)  # a replicate with no estimate does not cover
    return {
        "truth": truth,
        **mean,
        **mean_and_error("bias", estimate - truth),
        **mean_and_error("estimated_bias", bias),
        **root_and_error("sd", (estimate - mean["mean"]) ** 2 * (found / (found - 1) if found > 1 else np.nan)),
        **mean_and_error("mean_se", error),
        **mean_and_error("coverage", np.full(1, np.nan) if found and np.isnan(low).all() else covers),
        **mean_and_error("mse", (estimate - truth) ** 2),
        **root_and_error("rmse", (estimate - truth) ** 2),
        "estimates": found,
    }


def summarise_cell(cell: Cell, truth: Truth, records: list[Record]) -> dict[str, Any]:
    right = np.array([not r["error"] and len(r["roots"]) == len(truth.roots) for r in records])
    failed = sum(bool(r["error"]) for r in records)
    band = [r.get("band_covers", False) if isinstance(cell.method, OurFit) else np.nan for r in records]
    return {
        "replicates": len(records),
        "failed": failed,
        "wrong_roots": int((~right).sum()) - failed,
        "unidentified": sum("IdentificationWarning" in r["warnings"] for r in records),
        "not_converged": sum("ConvergenceWarning" in r["warnings"] for r in records),
        **mean_and_error("band_coverage", np.array(band, dtype=float)),
    }


def paper_tables(results: list[tuple[Cell, list[Record]]], shows_n: bool) -> list[pd.DataFrame]:
    """The terms, the cells, the replicates and the curves."""
    rows, cells, replicates, curves = [], [], [], []
    for cell, records in results:
        truth = cell.truth
        assert truth is not None
        keys: dict[str, Any] = dict(zip(KEYS, cell.key, strict=True)) | ({"n": cell.n} if shows_n else {})
        counts = summarise_cell(cell, truth, records)
        cells.append(keys | counts)
        for term, true, found in terms_of(truth, records):
            rows.append(keys | {"term": term} | summarise_term(true, found) | counts | beside(cell, term))
            labels = keys | {"term": term, "replicate": range(len(records)), "truth": true}
            columns = dict(zip(COLUMNS, found.T, strict=True))
            replicates.append(pd.DataFrame(labels | columns | {"error": [r["error"] for r in records]}))
        if drawn := [r["curve"] for r in records if "curve" in r]:
            low, median, high = np.quantile(drawn, [0.025, 0.5, 0.975], axis=0)
            truths = {"score": truth.grid, "truth": truth.curve}
            spread = {"mean": np.mean(drawn, axis=0), "mean_mcse": np.std(drawn, axis=0) / np.sqrt(len(drawn))}
            curves.append(pd.DataFrame(keys | truths | spread | {"median": median, "low": low, "high": high}))
    stacked = [pd.concat(parts, ignore_index=True) if parts else pd.DataFrame() for parts in (replicates, curves)]
    return [pd.DataFrame(rows), pd.DataFrame(cells), *stacked]


def brief_terms(table: pd.DataFrame) -> pd.DataFrame:
    brief = table.filter([*KEYS, "n", "term", "truth"]).rename(columns={"simulation": "sim"})
    for name in ("mean", "bias", "estimated_bias", "sd", "mean_se", "coverage", "mse"):
        pairs = zip(table[name], table[f"{name}_mcse"], strict=True)
        brief[name] = ["-" if np.isnan(value) else f"{value:.4f} ({error:.4f})" for value, error in pairs]
    printed = table.filter(like="published_").dropna(axis=1, how="all")
    return brief.join(printed.rename(columns=lambda name: name.replace("published", "paper")))


def beside(cell: Cell, term: str) -> dict[str, float]:
    """The paper's figures for this row. Those of its own method stand beside both of ours."""
    table, case, method = published(), cell.source, cell.method.identity
    assert isinstance(case, Case)
    key = (case.design.name, case.case, "paper" if method == "efficient" else method, term)
    if is_published(case.design) and cell.n == PUBLISHED_ROWS and key in table.index:
        return table.loc[key].to_dict()
    return dict.fromkeys(table.columns, np.nan)
