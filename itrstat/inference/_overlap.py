"""Overlap of the propensities, and balance of the covariates."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstat._core.estimate import Estimate
from itrstat._core.propensity import EXTREME
from itrstat._core.threads import serial_blas
from itrstat._fit import Fit
from itrstat._input.options import as_level
from itrstat._input.treatment import Arms
from itrstat._types import Array
from itrstat.inference._result import (
    Result,
    critical_value,
    degrees_of_freedom,
    errors_of,
    estimate_of,
    wald_columns,
)


@serial_blas()
def overlap(fit: Fit, *, level: float = 0.95) -> Result:
    """Describe how alike the arms are, before and after weighting by the inverse propensity.

    Parameters
    ----------
    fit : Fit
    level : float

    Returns
    -------
    Result
        One row for each covariate of the index and the working models. ``estimate`` is its
        standardised mean difference after weighting, treated minus untreated, with the weights
        taken as fixed, and ``unadjusted`` is that before. ``terms["arms"]`` has each arm's rows,
        effective sample size, range of propensities and count of extreme ones. ``plot()`` draws both.
    """
    estimate, level = estimate_of(fit), as_level(level)
    study, pi = estimate.study, estimate.propensity.fitted
    names, x = all_covariates(estimate)
    inverse = study.weights / np.where(study.a == 1, pi, 1 - pi)
    before, spread, _ = mean_difference(x, study.a, study.weights)
    after, _, influence = mean_difference(x, study.a, inverse)
    spread = np.where(spread > 0, spread, x.std(axis=0))
    error, critical = (
        errors_of(study.covariance(influence)) / spread,
        critical_value(level, degrees_of_freedom(study)),
    )
    table = wald_columns(names, after / spread, error, critical, unadjusted=before / spread)
    arms = pd.DataFrame(
        {
            "arm": label,
            "rows": int(rows.sum()),
            "effective_sample_size": inverse[rows].sum() ** 2 / (inverse[rows] ** 2).sum(),
            "min_propensity": pi[rows].min(),
            "max_propensity": pi[rows].max(),
            "extreme": int((np.abs(pi[rows] - 0.5) > 0.5 - EXTREME).sum()),
        }
        for label, rows in ((fit._arms.untreated, study.a == 0), (fit._arms.treated, study.a == 1))
    )
    notes = [
        f"Arm {row['arm']!r}: {row['rows']:,} rows, effective sample size {row['effective_sample_size']:,.0f}, "
        f"propensities from {row['min_propensity']:.3f} to {row['max_propensity']:.3f}."
        for row in arms.to_dict("records")
    ]
    plot = partial(draw, pi, study.a, fit._arms)
    title = "Balance: standardised mean differences after weighting"
    return Result(title, table, [*notes, *clipping(estimate)], terms={"arms": arms}, draw=plot)


def clipping(estimate: Estimate) -> list[str]:
    if (clip := estimate.settings.clip) is None:
        return []
    pi = estimate.propensity.fitted
    held = ((pi <= clip) | (pi >= 1 - clip)).sum()
    return [
        f"Propensities are clipped at {clip:g} and {1 - clip:g}. That holds {held:,} rows, which rely on the baseline."
    ]


def all_covariates(estimate: Estimate) -> tuple[list[str], Array]:
    study = estimate.study
    columns = dict(zip(study.covariate_names, study.covariates.T, strict=True))
    for model in (study.propensity, study.baseline):
        columns |= {name: model.columns[:, j] for j, name in enumerate(model.names)}
    return list(columns), np.column_stack(list(columns.values()))


def mean_difference(x: Array, a: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The difference in weighted means, the pooled standard deviation, and the difference's influence."""
    shares = np.stack([weights * (1 - a), weights * a])
    shares /= shares.sum(axis=1, keepdims=True)
    means = shares @ x
    centred = x - means[a.astype(np.intp)]
    return (
        means[1] - means[0],
        np.sqrt(shares.mean(axis=0) @ centred**2),
        centred * (shares[1] - shares[0])[:, None],
    )


def draw(pi: Array, a: Array, arms: Arms, result: Result, ax: Any) -> Any:
    from itrstat._report.plots import overlap_plot

    return overlap_plot(result.table, pi, a, arms, ax)
