"""One replicate: draw a study, let a method learn from it, and record what came out as plain data."""

import time
import warnings
import zlib
from functools import cache
from typing import Any, NamedTuple, cast

import numpy as np

from itrstat._analysis.analysis import Analysis
from itrstat._analysis.fitting import analyse, recipe_of
from itrstat._base.errors import DependencyError, InputError, ItrstatWarning
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._compare.built_in import Concordance, OurFit
from itrstat._compare.method import Method, Training, ask, failure_text
from itrstat._inference.theorems.curve import curve
from itrstat._inference.theorems.index import index
from itrstat._inference.theorems.roots import roots
from itrstat._inference.theorems.value import value
from itrstat._numerics.threads import serial_blas
from itrstat.r_bridge._cal import CalFit
from itrstat.simulate._cases import Case
from itrstat.simulate._designs import Truth
from itrstat.simulate._scenario import Drawn, Source

COLUMNS = ("estimate", "std_error", "conf_low", "conf_high", "bias")
Record = dict[str, Any]


class Cell(NamedTuple):
    source: Source
    n: int
    label: str
    method: Method

    @property
    def key(self) -> tuple[str, str, str]:
        return self.source.name, self.source.case, self.label

    @property
    def truth(self) -> Truth | None:
        """Of the index, the roots and the value: where the design has them, and the method estimates them."""
        has_index = isinstance(self.method, OurFit | Concordance) and self.method.changes.get("method") != "flexible"
        return self.source.truth if has_index and isinstance(self.source, Case) else None

    def record(self, replicate: int, error: str = "") -> Record:
        return {"cell": list(self.key), "n": self.n, "replicate": replicate, "error": error, "warnings": []}


def seed_of(source: Source, seed: int, replicate: int) -> list[int]:
    """A design's cases and methods all see the same samples, so they can be compared pair by pair."""
    return [seed, zlib.crc32(source.name.encode()), replicate]


@serial_blas()
def run_replicates(n_test: int, seed: int, batch: tuple[Cell, list[int]]) -> list[Record]:
    batch[0].method.load()
    return [run_replicate(batch[0], n_test, seed, replicate) for replicate in batch[1]]


def run_replicate(cell: Cell, n_test: int, seed: int, replicate: int) -> Record:
    """An error in the design stops the study, and one in the method is counted."""
    drawn = cell.source.drawn(seed_of(cell.source, seed, replicate), cell.n, n_test)
    try:
        with warnings.catch_warnings(action="ignore", category=ItrstatWarning):
            return cell.record(replicate) | learn_and_score(cell, drawn)
    except DependencyError:
        raise
    except Exception as error:
        text = failure_text(error) if cell.truth is None else f"{type(error).__name__}: {error}"
        return cell.record(replicate, text) | {"scores": drawn.truth.score(drawn.truth.no_answer())}


def learn_and_score(cell: Cell, drawn: Drawn) -> Record:
    method, changes = cell.method, cell.method.changes
    prepared, new = drawn.read(changes or {"method": Source.method})
    # Every method is scored on the same patients: those whom the scenario's own formula and options can read.
    is_scored = is_complete(drawn.read({})[1] if changes.keys() & {"formula", "missing"} else new)
    if not (is_scored.any() and is_complete(new[is_scored]).all()):
        raise InputError('Some new patients lack a covariate of this method. Give it missing="keep".')
    truth = drawn.truth.for_study(prepared.arms.every, is_scored)
    analysis = cache(lambda: analyse(prepared, recipe_of(None, None, {})))
    training = Training(
        prepared.study, prepared.settings, prepared.arms, lambda: analysis().estimate, cell.truth is not None
    )
    start = time.perf_counter()
    answer = ask(method, training, new[is_scored], truth.costs if prepared.settings.cost_sources else None)
    record: Record = {"scores": {"seconds": time.perf_counter() - start, **truth.score(answer)}}
    record |= method.findings(analysis, truth.gains(answer.arms))
    if not is_scored.all():
        record["unscored"] = float(np.mean(~is_scored))
    if cell.truth is None:
        return record
    if isinstance(method, Concordance):
        return record | concordance_terms(CalFit(analysis(), method.name, answer.fitted, LEVEL))
    return record | our_terms(cast(Analysis, analysis()), cell.truth)


def is_complete(x: Array) -> Array:
    return ~np.isnan(x.sum(axis=1))


def rows(table: Any) -> list[list[float]]:
    lacking = np.full(len(table["term"]), np.nan)
    return np.column_stack([table.get(name, lacking) for name in COLUMNS]).tolist()


def our_terms(analysis: Analysis, truth: Truth) -> Record:
    band = curve(analysis, at=truth.grid).columns
    return {
        "warnings": [note.category.__name__ for note in analysis.notes],
        "beta": rows(index(analysis).columns),
        "value": rows(value(analysis).columns),
        "roots": rows(roots(analysis).columns),
        "curve": band["estimate"].tolist(),
        "band_covers": bool(np.all((band["band_low"] <= truth.curve) & (truth.curve <= band["band_high"]))),
    }


def concordance_terms(found: CalFit) -> Record:
    table, count = rows(found.table), len(found.coef)
    threshold, value = table[count:]
    return {"beta": table[:count], "roots": [threshold] if np.isfinite(found.threshold) else [], "value": [value]}
