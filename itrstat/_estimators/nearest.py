"""The one index that comes nearest to a fitted effect."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from itrstat._base.types import Array
from itrstat._estimators.search import PENALTY, SPAN, search
from itrstat._numerics.spline import Spline, choose_spline
from itrstat._numerics.threads import some_rows
from itrstat._numerics.tolerances import ROUNDING, TINY
from itrstat._numerics.whitening import Whitening, row_dots, unit
from itrstat._search import Descent, rough_descent
from itrstat._terms.covariates import Covariates
from itrstat._terms.parts import Direction
from itrstat._working.study import Study

ROWS = 4000  # the effect that is projected holds no noise, so a sample will do
SEGMENTS = 8  # of the spline, since a posterior mean is smooth
STEPS, ROUGH, FINE = 20, 0.01, 1e-6  # of a descent: rough to compare the starts, and fine for the winner
MINOR = 0.1  # of the largest standardised coefficient, and so 1% of that covariate's part in the variance
TOLERABLE_LOSS = 0.03  # of the effect's variance, for the sake of a simpler index


class Nearest(NamedTuple):
    loadings: Array  # the index is (x - centre) @ loadings, and has variance 1
    centre: Array
    splines: Sequence[Spline]  # of each arm's deviation along it
    explained: float  # the share of their variance

    def score(self, x: Array) -> Array:
        return row_dots(x - self.centre, self.loadings)

    def curves(self, t: Array) -> Array:
        """[arm, point]."""
        return np.array([spline.value_and_slope(t)[0] for spline in self.splines])


def nearest_index(
    covariates: Covariates,
    among: Array,
    study: Study,
    deviations: Array,
    shares: Array,
    starts: Sequence[Direction],
    anchor: int | None,
) -> Nearest:
    """For [row, arm] deviations, in the columns `among` the covariates'. Its direction suits their leading contrast."""
    rows = some_rows(study.n, ROWS)
    weights, deviations = study.weights[rows], deviations[rows]
    centred = (deviations - np.average(deviations, 0, weights)) * np.sqrt(shares)
    leading = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1]
    among, signs = covariates.in_own_order(among)
    columns = np.ascontiguousarray(covariates.z[among][:, rows].T) * signs
    given = [np.bincount(start.columns, start.coef, covariates.count)[among] * signs for start in starts]
    is_anchor = np.array([anchor in covariates.sources[j].columns for j in among], dtype=bool)
    coef = nearest_direction(columns, weights, leading, given, is_anchor) if len(among) else np.empty(0)
    loadings, centre = covariates.given_slopes(among, coef * signs), study.mean(study.x)
    t = row_dots(study.x[rows] - centre, loadings)
    loadings, t = loadings / (t.std() or 1.0), t / (t.std() or 1.0)
    if not t.any():  # no covariate varies, so any axis will do for a flat curve
        t = np.linspace(-1, 1, len(t))
    found = Nearest(loadings, centre, [choose_spline(t, weights, weights * one, 0) for one in deviations.T], 0.0)
    left = weights @ (deviations - found.curves(t).T) ** 2 @ shares
    return found._replace(explained=1 - left / max((weights @ centred**2).sum(), TINY))


def nearest_direction(columns: Array, weights: Array, effect: Array, starts: Sequence[Array], is_kept: Array) -> Array:
    """The b that minimises sum w {effect - Q(columns @ b)}^2 over splines Q (Friedman and Stuetzle 1981).

    Columns that add little are left out, other than those that are to be kept.
    """
    whitening = Whitening.of(columns, np.ones(len(columns)))
    z, products = whitening.apply(columns), weights * effect / (np.abs(effect).max() or 1.0)
    if not (z.size and products.any()):
        return np.ones(columns.shape[1])

    by_column, penalty = np.ascontiguousarray(z.T), PENALTY * weights.mean()

    def roughly(start: Array) -> tuple[float, Array]:
        found, gain = rough_descent(
            by_column, weights, products, unit(start), SPAN, SPAN, SEGMENTS, penalty, STEPS, ROUGH
        )
        return np.nan_to_num(gain), found

    def exactly(within: Array, start: Array) -> tuple[float, Array]:
        found, _, gain, _ = Descent(within, weights, products).run(
            unit(start), -SPAN, SPAN, SEGMENTS, penalty, STEPS, FINE
        )
        return np.nan_to_num(gain), found

    screened = search(z, whitening, weights, products, None, np.random.default_rng(0))[0]
    tried = (roughly(start) for start in (screened, *(whitening.backward @ start for start in starts)))
    gain, direction = max(tried, key=lambda found: found[0])
    sizes = np.abs(whitening.forward @ direction) * whitening.scale
    is_major = (sizes > MINOR * sizes.max()) | is_kept
    span = linalg.orth((whitening.backward / whitening.scale)[:, is_major], ROUNDING)
    simpler_gain, simpler = exactly(z @ span, direction @ span)
    if simpler_gain < (1 - TOLERABLE_LOSS) * gain:
        return whitening.forward @ exactly(z, direction)[1]
    coef = np.zeros(len(sizes))
    coef[is_major] = np.linalg.lstsq(whitening.backward[:, is_major], span @ simpler, rcond=ROUNDING)[0]
    return coef
