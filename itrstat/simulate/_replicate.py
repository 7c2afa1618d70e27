"""One replicate: draw a sample, analyse it, and record what came out as plain data."""

import warnings
import zlib
from typing import Any, NamedTuple

import numpy as np

from itrstat import inference
from itrstat._core.threads import serial_blas
from itrstat._errors import DependencyError, ItrstatWarning
from itrstat._fit import Fit
from itrstat._fitting import fit_matrix
from itrstat.simulate._designs import Design

METHODS = ("efficient", "paper", "cal", "cal_dr")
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
    # The anchor only fixes the scale on which estimates are reported.
    options = {**design.cases[cell.case], "anchor": f"x{np.flatnonzero(design.beta)[0] + 1}"}
    record: Record = {"cell": list(cell.key), "replicate": replicate, "error": "", "warnings": []}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ItrstatWarning)
            method = "paper" if cell.method == "paper" else "efficient"
            fit = fit_matrix(*sample, {**options, "method": method}, {})
            return record | (ours(fit, design) if cell.method == method else competitor(fit, cell.method))
    except DependencyError:
        raise
    except Exception as error:
        return record | {"error": f"{type(error).__name__}: {error}"}


def rows(table: Any) -> list[list[float]]:
    lacking = np.full(len(table["term"]), np.nan)
    return np.column_stack([table.get(name, lacking) for name in COLUMNS]).tolist()


def ours(fit: Fit, design: Design) -> Record:
    curve, truth = inference.curve(fit, at=design.truth.grid)._columns, design.truth.curve
    return {
        "warnings": [note.category.__name__ for note in fit._notes],
        "beta": rows(inference.index(fit)._columns),
        "value": rows(inference.value(fit)._columns),
        "roots": rows(inference.roots(fit)._columns),
        "curve": curve["estimate"].tolist(),
        "band_covers": bool(np.all((curve["band_low"] <= truth) & (truth <= curve["band_high"]))),
    }


def competitor(fit: Fit, method: str) -> Record:
    from itrstat.r_bridge._cal import from_fit

    found = from_fit(fit, method)
    table = rows(found.table)
    return {
        "beta": table[:-2],
        "roots": table[-2:-1] * bool(np.isfinite(found.threshold)),
        "value": table[-1:],
    }
