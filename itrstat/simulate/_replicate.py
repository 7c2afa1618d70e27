"""One replicate: draw a sample, analyse it, and record what came out as plain data."""

import warnings
import zlib
from typing import Any, NamedTuple, cast

import numpy as np

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._analysis.fitting import fit_matrix
from itrstat._base.errors import DependencyError, ItrstatWarning
from itrstat._inference.theorems.curve import curve
from itrstat._inference.theorems.index import index
from itrstat._inference.theorems.roots import roots
from itrstat._inference.theorems.value import value
from itrstat._numerics.threads import serial_blas
from itrstat.simulate._designs import Design

STUDIED = ("efficient", "paper", "cal", "cal_dr")
COLUMNS = ("estimate", "std_error", "conf_low", "conf_high", "bias")
Record = dict[str, Any]


class Cell(NamedTuple):
    design: Design
    case: str
    method: str

    @property
    def key(self) -> tuple[str, str, str]:
        return self.design.name, self.case, self.method


@serial_blas()
def run_replicates(n: int, seed: int, batch: tuple[Cell, list[int]]) -> list[Record]:
    return [run_replicate(batch[0], n, seed, replicate) for replicate in batch[1]]


def run_replicate(cell: Cell, n: int, seed: int, replicate: int) -> Record:
    """A design's cases and methods all see the same samples, so they can be compared pair by pair."""
    design = cell.design
    sample = design.sample(n, seed=np.random.default_rng([seed, zlib.crc32(design.name.encode()), replicate]))
    # The anchor only fixes the units of the estimates. They are the theorems', which describe the absolute fit.
    options = {**design.cases[cell.case], "anchor": f"x{np.flatnonzero(design.beta)[0] + 1}"}
    record: Record = {"cell": list(cell.key), "replicate": replicate, "error": "", "warnings": []}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ItrstatWarning)
            method = "paper" if cell.method == "paper" else "efficient"
            analysis = fit_matrix(*sample, {"scale": "absolute", **options, "method": method}, {})
            return record | (
                ours(cast(Analysis, analysis), design) if cell.method == method else competitor(analysis, cell.method)
            )
    except DependencyError:
        raise
    except Exception as error:
        return record | {"error": f"{type(error).__name__}: {error}"}


def rows(table: Any) -> list[list[float]]:
    lacking = np.full(len(table["term"]), np.nan)
    return np.column_stack([table.get(name, lacking) for name in COLUMNS]).tolist()


def ours(analysis: Analysis, design: Design) -> Record:
    band, truth = curve(analysis, at=design.truth.grid).columns, design.truth.curve
    return {
        "warnings": [note.category.__name__ for note in analysis.notes],
        "beta": rows(index(analysis).columns),
        "value": rows(value(analysis).columns),
        "roots": rows(roots(analysis).columns),
        "curve": band["estimate"].tolist(),
        "band_covers": bool(np.all((band["band_low"] <= truth) & (truth <= band["band_high"]))),
    }


def competitor(analysis: AnyAnalysis, method: str) -> Record:
    from itrstat.r_bridge._cal import from_analysis

    found = from_analysis(analysis, method)
    table, count = rows(found.table), len(found.coef)
    threshold, value = table[count:]
    return {"beta": table[:count], "roots": [threshold] if np.isfinite(found.threshold) else [], "value": [value]}
