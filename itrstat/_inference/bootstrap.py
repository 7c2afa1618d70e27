"""Replace a result's standard errors and intervals by a bootstrap's, with a full refit in each draw."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from itrstat._base.arguments import as_count
from itrstat._base.errors import EstimationError, ItrstatWarning, Note
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.methods import refit
from itrstat._inference.finding import Finding
from itrstat._inference.wald import degrees_of_freedom, p_values
from itrstat._numerics.parallel import run_batches
from itrstat._numerics.threads import blocks, serial_blas
from itrstat._working.study import Study

DEFAULT_DRAWS, BATCH = 500, 25  # the paper's number of draws; those sent to a worker at once
LEAST_GOOD_DRAWS = 5  # of those that gave an estimate, for a spread to be computed at all


def draw_count(bootstrap: int | bool) -> int:
    if isinstance(bootstrap, bool):
        return DEFAULT_DRAWS if bootstrap else 0
    return 0 if bootstrap == 0 else as_count(bootstrap, "bootstrap, the number of draws,", least=10)


def sharing_of(estimate: Estimate) -> Any:
    return None if estimate.index is None else estimate.index.shared


def sample_of(estimate: Estimate) -> tuple[Study, Array]:
    """The rows that the estimate rests on, which are every arm's if they share its index, and their fitted outcomes."""
    if (sharing := sharing_of(estimate)) is not None:
        return estimate.study.everyone, sharing.index.means
    return estimate.study, estimate.baseline.fitted + estimate.study.a * estimate.fitted


def redone(estimate: Estimate, study: Study, anchor: int | None) -> Estimate:
    if (sharing := sharing_of(estimate)) is not None:
        return sharing.refit(study, anchor)
    return refit(estimate, study, anchor=anchor, scale="absolute")


def resample_rows(estimate: Estimate, random: np.random.Generator) -> Study:
    """Draw rows, or whole clusters. A repeat becomes a weight, so that leave-one-out leaves all its copies out."""
    study = sample_of(estimate)[0]
    counts = np.bincount(random.integers(study.units, size=study.units), minlength=study.units)
    counts = counts if study.clusters is None else counts[study.clusters]
    return study.take(counts > 0, counts[counts > 0])


def resample_residuals(estimate: Estimate, random: np.random.Generator) -> Study:
    """The paper's scheme. Clusters keep their own residuals, with a random sign each.

    A censored outcome is resampled in its unbiased form.
    """
    study, fitted = sample_of(estimate)
    residuals = study.y - fitted - study.mean(study.y - fitted)
    if study.clusters is None:
        return study.with_numbers(fitted + random.choice(residuals, study.n, p=study.weights / study.weights.sum()))
    return study.with_numbers(fitted + residuals * random.choice([-1.0, 1.0], study.units)[study.clusters])


SCHEMES = {"rows": resample_rows, "residuals": resample_residuals}


@serial_blas()
def run_draws(
    estimate: Estimate, statistic: Callable[[Estimate], Array], scheme: str, draws: slice
) -> list[tuple[int, Array | None]]:
    results: list[tuple[int, Array | None]] = []
    # The statistics describe the working models or the fit on one index, so no draw need weigh the scales.
    anchor = None if estimate.index is None else estimate.index.anchor
    estimate = estimate.index or estimate
    for draw in range(draws.start, draws.stop):
        study = SCHEMES[scheme](estimate, estimate.settings.random(f"bootstrap {draw}"))
        try:
            results.append((draw, statistic(redone(estimate, study, anchor))))
        except EstimationError:
            results.append((draw, None))
    return results


def bootstrapped(
    result: Finding, estimate: Estimate, level: float, bootstrap: int | bool, n_jobs: int | None
) -> Finding:
    """Set the draws' spread around their median about the same centre as the analytic interval's."""
    count, statistic, scheme = draw_count(bootstrap), result.statistic, result.scheme
    if not count or statistic is None or (table := result.table).empty:
        return result
    draws, work = np.full((count, len(table)), np.nan), partial(run_draws, estimate, statistic, scheme)
    for batch in run_batches(work, blocks(count, BATCH), count, n_jobs, "bootstrap"):
        for draw, values in batch:
            draws[draw] = np.nan if values is None else values
    lacking = np.isnan(draws).any(axis=1)
    if (~lacking).sum() < LEAST_GOOD_DRAWS:
        raise EstimationError(
            f"{lacking.sum()} of {count} bootstrap draws gave no estimate. The fit is too unstable for it."
        )
    notes = [
        *result.notes,
        f"Standard errors and intervals are from {count} bootstrap draws of the {scheme}.",
    ]
    if lacking.any():
        notes.append(
            f"{lacking.sum()} of {count} bootstrap draws failed or lacked a term, so the intervals are too narrow."
        )
        Note(ItrstatWarning, notes[-1]).warn()
    middle = table["estimate"] - table.get("bias", 0.0)
    deviations = draws - np.nanmedian(draws, axis=0)
    low, high = np.nanquantile(deviations, [(1 - level) / 2, (1 + level) / 2], axis=0)
    error = np.nanstd(draws, axis=0, ddof=1)
    table = table.assign(std_error=error, conf_low=middle + low, conf_high=middle + high)
    if "p_value" in table:
        table["p_value"] = np.where(
            error > 0, p_values(middle.to_numpy(), error, degrees_of_freedom(estimate.study)), table["p_value"]
        )
    if "band_low" in table:
        reach = error * np.quantile(np.abs(deviations[~lacking] / np.where(error > 0, error, 1)).max(axis=1), level)
        table["band_low"] = np.minimum(middle - reach, table["conf_low"])
        table["band_high"] = np.maximum(middle + reach, table["conf_high"])
    bounds = [name for name in table if name.endswith(("_low", "_high"))]
    table[bounds] = table[bounds].clip(-result.limit, result.limit)
    covariance = np.atleast_2d(np.cov(draws[~lacking].T))
    return replace(result, columns=dict(table), notes=notes, covariance=covariance, draws=draws)
