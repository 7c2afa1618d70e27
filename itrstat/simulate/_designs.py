"""The paper's six designs, and the form of a user's own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from itrstat._base.arguments import as_count
from itrstat._base.errors import InputError
from itrstat._base.types import Array
from itrstat._working.study import ParametricModel

TRUTH_ROWS = 2**21


class Sample(NamedTuple):
    """Simulated covariates, treatment and outcome, in the order that ``fit_arrays`` takes them."""

    X: Array
    a: Array
    y: Array


class Truth(NamedTuple):
    """What a study's estimates are compared with."""

    coef: Array
    value: float
    roots: Array
    grid: Array  # values of the index that span the central 90% of the index
    curve: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Design:
    """A population, ``Y = baseline(X) + A curve(X @ beta) + noise_sd(X) * N(0, 1)``, and ways to analyse it.

    Parameters
    ----------
    beta : sequence of float
        The index. Estimates are anchored at its first non-zero entry.
    curve : callable
        The effect, as a function of an array of index values.
    baseline, propensity, noise_sd : callable or float
        Functions of the covariate matrix, or constants.
    covariates : callable, optional
        ``covariates(rng, n)`` draws the matrix. The default is independent standard normals.
    cases : mapping
        For each case's name, the options that ``fit_arrays`` gets. The default is one case,
        ``"auto"``, that names no model. A case's truth follows its ``cost`` and ``maximize``, and its
        ``method`` is used unless `run` is given ``methods``.
    name : str
        The design's label in tables.

    Examples
    --------
    >>> import itrstat, numpy as np
    >>> mine = itrstat.simulate.Design(beta=[1, -1], curve=np.cos, noise_sd=0.5)
    >>> mine.sample(100).X.shape
    (100, 2)
    """

    beta: Sequence[float]
    curve: Callable[[Array], Array]
    baseline: Callable[[Array], Array] | float = 0.0
    propensity: Callable[[Array], Array] | float = 0.5
    noise_sd: Callable[[Array], Array] | float = 1.0
    covariates: Callable[[np.random.Generator, int], Array] | None = None
    cases: Mapping[str, Mapping[str, Any]] = field(default_factory=lambda: {"auto": {"baseline": "auto"}})
    name: str = "custom"

    def __post_init__(self) -> None:
        if np.ndim(self.beta) != 1 or not np.any(self.beta) or not callable(self.curve):
            raise InputError("A design needs beta, a vector with a non-zero entry, and curve, a function.")

    def sample(self, n: int = 500, *, seed: int | np.random.Generator = 0) -> Sample:
        """Draw ``n`` rows.

        Examples
        --------
        >>> import itrstat
        >>> X, a, y = itrstat.simulate.design(1).sample(100, seed=3)
        >>> X.shape
        (100, 4)
        """
        n, random = as_count(n, "n", least=1), np.random.default_rng(seed)
        x = self._draw_covariates(random, n)
        a = (random.random(n) < _at(self.propensity, x)).astype(float)
        return Sample(x, a, _at(self.baseline, x) + a * self.effect(x) + _at(self.noise_sd, x) * random.normal(size=n))

    def effect(self, X: Array) -> Array:
        """Return the true effect for each row of ``X``.

        Examples
        --------
        >>> import itrstat
        >>> itrstat.simulate.design(6).effect([[1, 1, 0, 0]]).tolist()
        [2.0]
        """
        return self.curve(np.asarray(X) @ np.asarray(self.beta, dtype=float))

    def _draw_covariates(self, random: np.random.Generator, n: int) -> Array:
        if self.covariates is None:
            return random.standard_normal((n, len(self.beta)))
        return np.asarray(self.covariates(random, n), dtype=float)

    @property
    def truth(self) -> Truth:
        """The true coefficients, value, roots and curve, on the scale where the anchor's coefficient is 1.

        They are of a larger outcome being better, at no cost. In a study, the truth follows each case's options.
        """
        return truth_of(self, 1.0, 0.0, False)


def true_means(design: Design, x: Array) -> Array:
    """[row, arm]."""
    return (_at(design.baseline, x) + np.zeros(len(x)))[:, None] + np.outer(design.effect(x), [0, 1])


def truth_of(design: Design, sign: float, cost: float, is_reversed: bool) -> Truth:
    known = vars(design).setdefault("_truths", {})  # which goes to a worker with the design
    if (key := (sign, cost, is_reversed)) not in known:
        known[key] = _integrated_truth(design, *key)
    return known[key]


def _integrated_truth(design: Design, sign: float, cost: float, is_reversed: bool) -> Truth:
    """The best rule treats where sign * effect > cost. If `is_reversed`, the arm 0 counts as the treated one.

    The value and the index's range are integrals over two million rows, which are
    quasi-random for the default covariates. Roots count within the central 99.9% of the index.
    """
    from scipy.stats import qmc

    beta, random = np.asarray(design.beta, dtype=float), np.random.default_rng(0)
    scale, sobol = beta[np.flatnonzero(beta)[0]], qmc.Sobol(len(beta), seed=0)

    def effect(score: Array) -> Array:
        return (-1 if is_reversed else 1) * design.curve(score * scale)

    def treats(score: Array) -> Array:
        return sign * effect(score) > cost

    scores, values = [], []
    for _ in range(TRUTH_ROWS // 2**16):
        if design.covariates is None:
            x = special.ndtri(np.clip(sobol.random(2**16), 1e-12, 1 - 1e-12))
        else:
            x = np.asarray(design.covariates(random, 2**16), dtype=float)
        scores.append(x @ beta / scale)
        control = true_means(design, x)[:, int(is_reversed)]
        values.append(np.mean(control + sign * np.maximum(sign * effect(scores[-1]) - cost, 0)))
    first, low, high, last = np.quantile(np.concatenate(scores), [0.0005, 0.05, 0.95, 0.9995])
    fine, grid = np.linspace(first, last, 4000), np.linspace(low, high, 41)
    roots = [
        optimize.bisect(lambda score: 1.0 if treats(np.array([score]))[0] else -1.0, *fine[i : i + 2])
        for i in np.flatnonzero(np.diff(treats(fine)))
    ]
    return Truth(beta / scale, float(np.mean(values)), np.round(roots, 10) + 0.0, grid, effect(grid))


def _at(function: Callable[[Array], Array] | float, x: Array) -> Any:
    return function(x) if callable(function) else function


BETA = np.array([1.0, 1.0, -1.0, 1.0])
ALPHA = np.array([1.0, -1.0, 1.0, 1.0])


def _line(t: Array) -> Array:
    return 2 * t


def _wave(t: Array) -> Array:
    return t + np.sin(t)


def _bowl(t: Array) -> Array:
    return t**2 - 2


def _linear_baseline(x: Array) -> Array:
    return 1 + x @ ALPHA


def _curved_baseline(x: Array) -> Array:
    return 1 + np.sin(x @ ALPHA) + 0.5 * (x[:, 0] - x[:, 2]) ** 2


def _growing_noise(x: Array) -> Array:
    return np.sqrt(np.log((x @ BETA) ** 2 + 1))  # the paper's N(0, log(t^2 + 1)) gives a variance


def _weak_confounding(x: Array) -> Array:
    return special.expit(0.1 * (x[:, 0] - x[:, 2]))


def _curved_mean(x: Array, alpha: Array) -> Array:
    return alpha[0] + np.sin(x @ alpha[1:5]) + 0.5 * (x @ alpha[5:]) ** 2


def _curved_gradient(x: Array, alpha: Array) -> Array:
    return np.vstack([np.ones(len(x)), x.T * np.cos(x @ alpha[1:5]), x.T * (x @ alpha[5:])]).T


def _curved_start(x: Array, y: Array) -> Array:
    """Start from the data: the square from a quadratic regression, the sine from a periodogram."""
    x, y = x[:1000], y[:1000]
    first, second = np.triu_indices(4)
    terms = np.column_stack([np.ones(len(x)), x[:, first] * x[:, second]])
    coefficients = np.linalg.lstsq(terms, y, rcond=None)[0]
    form = np.zeros((4, 4))
    form[first, second] = coefficients[1:]
    values, vectors = np.linalg.eigh(form + form.T)
    square = vectors[:, -1] * np.sqrt(max(values[-1], 0.01))
    # exp(i x'w) factors over pairs of covariates, so a whole grid of w is one matrix product.
    steps = np.linspace(-2.1, 2.1, 8)
    waves = np.exp(1j * x[:, :, None] * steps)
    left, right = ((waves[:, j, :, None] * waves[:, j + 1, None, :]).reshape(len(x), -1) for j in (0, 2))
    match = (left.T * (y - terms @ coefficients) @ right).imag
    frequency = steps[list(np.unravel_index(np.argmax(match), (8,) * 4))]
    return np.r_[np.mean(y - 0.5 * (x @ square) ** 2), frequency, square]


CURVED_MODEL = ParametricModel(_curved_mean, _curved_start, gradient=_curved_gradient)


def design(number: int) -> Design:
    """Return one of the paper's Simulations 1 to 6.

    Its cases are ``"I"`` (both working models right), ``"II"`` (baseline wrong), ``"III"``
    (propensity wrong), ``"IV"`` (both wrong) and ``"auto"`` (no model named).

    References
    ----------
    Ghosh, Ma, Zhu and Wang (2021). Learning non-monotone optimal individualized treatment regimes.
    arXiv:2109.12215, section 4.

    Examples
    --------
    >>> import itrstat
    >>> list(itrstat.simulate.design(3).cases)
    ['I', 'II', 'III', 'IV', 'auto']
    """
    return _paper_design(as_count(number, "The simulation's number", least=1, most=6))


@cache
def _paper_design(number: int) -> Design:
    linear, confounded = number in (1, 4), number > 3
    right_pi, wrong_pi = ("logistic", "constant") if confounded else ("constant", 0.4)
    right_mu, wrong_mu = ("linear", "constant") if linear else (CURVED_MODEL, "linear")
    models = {
        "I": (right_pi, right_mu),
        "II": (right_pi, wrong_mu),
        "III": (wrong_pi, right_mu),
        "IV": (wrong_pi, wrong_mu),
        "auto": ("logistic", "auto"),
    }
    return Design(
        name=str(number),
        beta=tuple(BETA.tolist()),
        curve=(_line, _wave, _bowl)[(number - 1) % 3],
        baseline=_linear_baseline if linear else _curved_baseline,
        propensity=_weak_confounding if confounded else 0.5,
        noise_sd=0.5 if linear else _growing_noise,
        cases={case: {"propensity": pi, "baseline": mu} for case, (pi, mu) in models.items()},
    )


def is_published(one: Design) -> bool:
    return one.name in ("1", "2", "3", "4", "5", "6") and one is _paper_design(int(one.name))
