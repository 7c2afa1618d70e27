"""The one index that comes nearest to a given effect, so that a shrunken rule is still one index and one curve."""

import numpy as np
from scipy import linalg

from itrstat._base.types import Array
from itrstat._numerics.threads import some_rows
from itrstat._numerics.whitening import Whitening, unit
from itrstat._search import Descent

ROWS = 4000  # the effect that is projected holds no noise, so a sample will do
# A posterior mean is smooth, so its spline is coarse and lightly penalised: one row's worth, to keep it defined.
SPAN, SEGMENTS, PENALTY = 2.5, 6, 1.0
STEPS, ROUGH, FINE = 20, 0.01, 1e-4  # of a descent: rough to compare the starts, and fine for the winner
MINOR = 0.1  # of the largest standardised coefficient, and so 1% of that covariate's part in the variance
TOLERABLE_LOSS = 0.03  # of the variance explained, for the sake of a simpler index; checked by the part `modest`


def nearest_direction(
    z: Array, whitening: Whitening, weights: Array, effect: Array, starts: Array, kept: int | None
) -> Array:
    """The unit b that minimises sum w {effect - Q(z'b)}^2 over splines Q (Friedman and Stuetzle 1981).

    `starts` are in z. Covariates that add little are left out, other than the one to be `kept`.
    """
    rows = some_rows(len(z), ROWS)
    z, weights, effect = z[rows], weights[rows], effect[rows]
    products = weights * (effect - weights @ effect / weights.sum())
    products /= np.abs(products).max() or 1.0

    def descend(columns: Array, start: Array, tolerance: float) -> tuple[float, Array]:
        found, _, gain, _ = Descent(columns, weights, products).run(
            unit(start), -SPAN, SPAN, SEGMENTS, PENALTY * weights.mean(), STEPS, tolerance
        )
        return np.nan_to_num(gain), found

    gain, direction = max((descend(z, start, ROUGH) for start in (products @ z, *starts)), key=lambda found: found[0])
    sizes = np.abs(whitening.forward @ direction) * whitening.scale
    major = (sizes > MINOR * sizes.max()) | (np.arange(len(sizes)) == kept)
    span = linalg.orth((whitening.backward / whitening.scale)[:, major])
    simpler_gain, simpler = descend(z @ span, direction @ span, FINE)
    return span @ simpler if simpler_gain >= (1 - TOLERABLE_LOSS) * gain else descend(z, direction, FINE)[1]
