"""What every inference function returns, and the pieces that they build it from."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from itrstat._core.estimate import Estimate
from itrstat._core.study import Study
from itrstat._display import Printable
from itrstat._errors import ConvergenceWarning, DiscreteIndexWarning, IdentificationWarning, InputError
from itrstat._fit import Fit
from itrstat._rule import Rule
from itrstat._types import Array

Columns = dict[str, Any]


class Result(Printable):
    """A table of estimates, and what lies behind it.

    Attributes
    ----------
    table : DataFrame
        ``term, estimate, std_error, conf_low, conf_high``, and further columns where they apply.
    notes : tuple of str
        What to keep in mind when reading the table.
    covariance : DataFrame or None
        Of the table's estimates.
    influence : array or None
        One row for each patient and one column for each term. Its column means approximate the
        estimates' errors.
    terms : dict
        The named parts of the paper's result.
    draws : array or None
        The bootstrap's draws, one row each. A draw that failed is a row of NaN.
    """

    def __init__(
        self,
        title: str,
        table: pd.DataFrame | Columns,
        notes: Sequence[str] = (),
        *,
        covariance: Array | None = None,
        influence: Array | None = None,
        terms: Callable[[], dict[str, Any]] | dict[str, Any] | None = None,
        draws: Array | None = None,
        draw: Callable[..., Any] | None = None,
    ) -> None:
        self.title, self._columns, self.notes, self.draws = title, table, tuple(notes), draws
        self._covariance, self._influence, self._terms, self._draw = covariance, influence, terms, draw

    @cached_property
    def table(self) -> pd.DataFrame:  # made when asked for: it costs as much as the inference, and studies skip it
        return pd.DataFrame(self._columns)

    @cached_property
    def covariance(self) -> pd.DataFrame | None:
        names = self.table["term"].tolist()
        return None if self._covariance is None else pd.DataFrame(self._covariance, index=names, columns=names)

    @cached_property
    def influence(self) -> Array | None:
        return None if self._influence is None else self._influence * len(self._influence)

    @cached_property
    def terms(self) -> dict[str, Any]:
        return self._terms() if callable(self._terms) else self._terms or {}

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the result, and return the matplotlib axes."""
        from itrstat._report.plots import interval_plot

        return self._draw(self, ax) if self._draw else interval_plot(self.table, self.title, ax)


def estimate_of(fit: Fit) -> Estimate:
    if isinstance(fit, Fit):
        return fit._estimate
    if isinstance(fit, Rule):
        raise InputError("A loaded rule holds no data, so inference cannot be rerun. Read its summary(), or fit again.")
    raise InputError(f"Inference needs the result of itrstat.fit, not {type(fit).__name__}.")


def degrees_of_freedom(study: Study) -> float:
    return np.inf if study.clusters is None else study.units - 1


def critical_value(level: float, dof: Array | float) -> Any:
    return special.ndtri((1 + level) / 2) if np.isinf(dof).all() else special.stdtrit(dof, (1 + level) / 2)


def p_values(estimate: Array, error: Array, study: Study) -> Array:
    """Two-sided. An estimate that is zero by construction, with no error, gets 1."""
    z = np.divide(np.abs(estimate), error, out=np.where(estimate == 0, 0.0, np.inf), where=error > 0)
    return 2 * (special.ndtr(-z) if study.clusters is None else special.stdtr(degrees_of_freedom(study), -z))


def errors_of(covariance: Array) -> Array:
    return np.sqrt(np.maximum(np.diag(covariance), 0))


def wald_columns(
    names: Sequence[Any],
    estimate: Array,
    error: Array,
    critical: Any,
    middle: Array | None = None,
    **more: Any,
) -> Columns:
    """Intervals are centred on `middle`, where that differs from the estimate."""
    middle = estimate if middle is None else middle
    bounds = {"conf_low": middle - critical * error, "conf_high": middle + critical * error}
    return {"term": list(names), "estimate": estimate, "std_error": error, **bounds, **more}


def wald_tests(
    study: Study, names: Sequence[str], estimate: Array, influence: Array, level: float
) -> tuple[Columns, Array]:
    """Intervals and p-values from an influence, and the covariance behind them."""
    covariance = study.covariance(influence)
    error, critical = errors_of(covariance), critical_value(level, degrees_of_freedom(study))
    return wald_columns(names, estimate, error, critical, p_value=p_values(estimate, error, study)), covariance


def index_caveats(estimate: Estimate) -> list[str]:
    """The fit's warnings that undermine any interval on the index's scale."""
    kinds = (ConvergenceWarning, IdentificationWarning, DiscreteIndexWarning)
    return [str(note) for note in estimate.notes if note.category in kinds]
