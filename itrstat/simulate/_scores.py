"""Summarise each method's scores over the replicates, alone and paired with each other method's."""

from collections import Counter
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.display import share_text
from itrstat._base.markup import with_error
from itrstat.simulate._replicate import Cell, Record
from itrstat.simulate._tables import mean_and_error

Results = list[tuple[Cell, list[Record]]]
MEASURES = ("regret", "rmse", "value", "misclassified", "seconds")
OF_INTERVALS = ("coverage", "width")
KEYS = ["design", "case", "n"]


def replicate_table(results: Results) -> pd.DataFrame:
    """A method that answered in no replicate has no scores, and one that answered with arms has no RMSE."""
    parts = []
    for cell, records in results:
        errors = np.array([record["error"] for record in records], dtype=object)
        scores = pd.DataFrame([record.get("scores", {}) for record in records], range(len(records)), dtype=float)
        scores = scores.reindex(columns=[*MEASURES, *OF_INTERVALS])
        scores.loc[:, scores[errors == ""].isna().any() | (errors != "").all()] = np.nan
        keys = dict(zip([*KEYS, "method"], (*cell.key[:2], cell.n, cell.label), strict=True))
        parts.append(pd.DataFrame(keys | {"replicate": range(len(records))}).join(scores).assign(error=errors))
    found = pd.concat(parts, ignore_index=True)
    return found.drop(columns=[name for name in OF_INTERVALS if found[name].isna().all()])


def measures_in(table: pd.DataFrame) -> list[str]:
    return [name for name in (*MEASURES, *OF_INTERVALS) if name in table]


def means_of(rows: pd.DataFrame) -> dict[str, float]:
    return {key: value for name in measures_in(rows) for key, value in mean_and_error(name, rows[name].values).items()}


def score_table(replicates: pd.DataFrame) -> pd.DataFrame:
    found = []
    for key, rows in replicates.groupby([*KEYS, "method"], sort=False):
        errors = Counter(filter(None, rows["error"]))
        counts = {
            "replicates": len(rows),
            "failed": errors.total(),
            "error": max(errors, key=errors.__getitem__, default=""),
        }
        found.append(dict(zip([*KEYS, "method"], key, strict=True)) | means_of(rows) | counts)
    return pd.DataFrame(found)


def difference_table(replicates: pd.DataFrame) -> pd.DataFrame:
    """Both methods saw the same sample and the same new patients, so the error is that of a paired difference."""
    found, measures = list[dict[str, Any]](), measures_in(replicates)
    for key, rows in replicates.groupby(KEYS, sort=False):
        by_method = {label: own.set_index("replicate")[measures] for label, own in rows.groupby("method", sort=False)}
        for against, label in permutations(by_method, 2):
            keys = dict(zip(KEYS, key, strict=True)) | {"method": label, "against": against}
            found.append(keys | means_of(by_method[label] - by_method[against]))
    return pd.DataFrame(found, columns=[*KEYS, "method", "against", *means_of(replicates)])


def brief(table: pd.DataFrame) -> pd.DataFrame:
    """Each figure with its error in brackets, and without the columns that say nothing."""
    shown = table[[name for name in (*KEYS, "method", "against") if name in table]].copy()
    for name in measures_in(table):
        shown[name] = list(map(with_error, table[name], table[f"{name}_mcse"]))
    if "failed" in table and table["failed"].any():
        shown["failed"] = table["failed"]
    return shown if table["case"].any() else shown.drop(columns="case")


def score_notes(results: Results) -> list[str]:
    """What the table of scores cannot say."""
    by_method = dict[str, list[Record]]()
    for cell, records in results:
        by_method.setdefault(cell.label, []).extend(records)
    notes = []
    for label, records in by_method.items():
        errors = Counter(record["error"] for record in records if record["error"])
        if errors:
            count = f"{label} failed in {errors.total():,} of {len(records):,} replicates"
            scoring = ", where it is scored as giving everyone the control" * (errors.total() < len(records))
            notes.append(f"{count}{scoring}. The commonest error was: {errors.most_common(1)[0][0]}")
        if len({"rmse" in record["scores"] for record in records if not record["error"]}) > 1:
            notes.append(
                f"The answers of {label} were read as effects in some replicates and as arms in others, where it has "
                'no RMSE. If they are all effects, give it the attribute returns = "effects".'
            )
    unscored = [record.get("unscored", 0.0) for _, records in results for record in records]
    if any(unscored):
        notes.append(
            f"On average, {share_text(float(np.mean(unscored)))} of the new patients lack a covariate or have a level "
            'that the sample did not, and no method is scored on them. A scenario with missing="keep" scores them all.'
        )
    return notes
