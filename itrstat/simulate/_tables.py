"""Summarise a study's replicates as the paper does, with a Monte Carlo error for each figure.

published.csv holds the simulation tables of Ghosh, Ma, Zhu and Wang (arXiv:2109.12215) as printed.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cache
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.display import table_html, table_text, wrap
from itrstat._base.errors import InputError
from itrstat._base.types import Array
from itrstat.simulate._designs import is_published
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


def terms_of(cell: Cell, records: list[Record]) -> Iterator[tuple[str, float, Array]]:
    """Each term's name, truth and [replicate, column] results. A true root takes the nearest one found."""
    truth = cell.design.truth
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


def summarise_cell(cell: Cell, records: list[Record]) -> dict[str, Any]:
    right = np.array([not r["error"] and len(r["roots"]) == len(cell.design.truth.roots) for r in records])
    failed = sum(bool(r["error"]) for r in records)
    band = [r.get("band_covers", False) if cell.method in ("efficient", "paper") else np.nan for r in records]
    return {
        "replicates": len(records),
        "failed": failed,
        "wrong_roots": int((~right).sum()) - failed,
        "unidentified": sum("IdentificationWarning" in r["warnings"] for r in records),
        "not_converged": sum("ConvergenceWarning" in r["warnings"] for r in records),
        **mean_and_error("band_coverage", np.array(band, dtype=float)),
    }


class Study:
    """The results of `itrstat.simulate.run`.

    Attributes
    ----------
    table : DataFrame
        One row for each ``simulation``, ``case``, ``method`` and ``term``: ``truth, mean, bias,
        estimated_bias, sd, mean_se, coverage, mse, rmse``, each figure's Monte Carlo error
        (``*_mcse``), the paper's figures (``published_*``, at its n = 500), and the columns of
        `cells`. ``estimates`` counts the replicates that gave the term; the others count as not
        covering. A figure that does not apply is NaN.
    cells : DataFrame
        For each cell, the counts of ``replicates`` and of those that ``failed``, had
        ``wrong_roots``, were ``unidentified`` or ``not_converged``; and the simultaneous band's
        ``band_coverage`` over the central 90% of the index.
    replicates : DataFrame
        Every estimate and interval, with the ``error`` of any fit that failed.
    curves : DataFrame
        At each ``score``, the curve's ``truth``, and its ``mean``, ``median``, ``low`` and
        ``high`` (2.5% and 97.5%) over the replicates.

    Examples
    --------
    >>> import itrstat
    >>> study = itrstat.simulate.run(1, cases="I", replicates=5)
    >>> study.cells["failed"].tolist()
    [0]
    """

    def __init__(self, results: list[tuple[Cell, list[Record]]], n: int) -> None:
        rows, cells, replicates, curves = [], [], [], []
        for cell, records in results:
            keys, counts = dict(zip(KEYS, cell.key, strict=True)), summarise_cell(cell, records)
            cells.append(keys | counts)
            for term, truth, found in terms_of(cell, records):
                rows.append(keys | {"term": term} | summarise_term(truth, found) | counts | beside(cell, term, n))
                labels = keys | {"term": term, "replicate": range(len(records)), "truth": truth}
                columns = dict(zip(COLUMNS, found.T, strict=True))
                replicates.append(pd.DataFrame(labels | columns | {"error": [r["error"] for r in records]}))
            if drawn := [r["curve"] for r in records if "curve" in r]:
                low, median, high = np.quantile(drawn, [0.025, 0.5, 0.975], axis=0)
                truths = {"score": cell.design.truth.grid, "truth": cell.design.truth.curve}
                spread = {
                    "mean": np.mean(drawn, axis=0),
                    "mean_mcse": np.std(drawn, axis=0) / np.sqrt(len(drawn)),
                }
                curves.append(pd.DataFrame(keys | truths | spread | {"median": median, "low": low, "high": high}))
        self.table, self.cells = pd.DataFrame(rows), pd.DataFrame(cells)
        self.replicates = pd.concat(replicates, ignore_index=True)
        self.curves = pd.concat(curves, ignore_index=True) if curves else pd.DataFrame()
        self._failures = Counter(r["error"] for _, records in results for r in records if r["error"])

    def plot(self) -> Any:
        """Draw each cell's mean, median and 95% band of the curve against the truth. Return the figure.

        Examples
        --------
        >>> import itrstat
        >>> study = itrstat.simulate.run(1, cases="I", replicates=5)
        >>> len(study.plot().axes)
        1
        """
        if self.curves.empty:
            raise InputError("This study has no curves to draw: only the efficient and paper methods estimate one.")
        from itrstat._report.result_plots import study_plot

        return study_plot(self.curves)

    def _brief(self) -> pd.DataFrame:
        brief = self.table[[*KEYS, "term", "truth"]].rename(columns={"simulation": "sim"})
        for name in ("mean", "bias", "estimated_bias", "sd", "mean_se", "coverage", "mse"):
            pairs = zip(self.table[name], self.table[f"{name}_mcse"], strict=True)
            brief[name] = ["-" if np.isnan(value) else f"{value:.4f} ({error:.4f})" for value, error in pairs]
        printed = self.table.filter(like="published_").dropna(axis=1, how="all")
        return brief.join(printed.rename(columns=lambda name: name.replace("published", "paper")))

    def __repr__(self) -> str:
        failures = [wrap(f"{count} failed with {error}") for error, count in self._failures.most_common(5)]
        parts = [table_text(self._brief()), "Monte Carlo errors are in brackets.", "", table_text(self.cells)]
        return "\n".join([*parts, *failures])

    def _repr_html_(self) -> str:
        return f"{table_html(self._brief())}<p>Monte Carlo errors are in brackets.</p>{table_html(self.cells)}"


def beside(cell: Cell, term: str, n: int) -> dict[str, float]:
    """The paper's figures for this row. Those of its own method stand beside both of ours."""
    table, method = published(), "paper" if cell.method == "efficient" else cell.method
    key = (cell.design.name, cell.case, method, term)
    if is_published(cell.design) and n == PUBLISHED_ROWS and key in table.index:
        return table.loc[key].to_dict()
    return dict.fromkeys(table.columns, np.nan)
