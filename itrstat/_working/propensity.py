"""Step 1: the working propensity."""

from dataclasses import replace

import numpy as np
from scipy import special

from itrstat._base.errors import ConvergenceWarning, EstimationError, InputError, Note, OverlapWarning, listing
from itrstat._base.types import Array
from itrstat._numerics.rows import LONG_BLOCK, weighted_gram
from itrstat._numerics.threads import some_rows, stack_blocks, sum_blocks
from itrstat._numerics.tolerances import ROUNDING, SINGULAR, SLIGHT, TINY
from itrstat._working.assignment import fit_assignment, selects_terms
from itrstat._working.fitted import ParametricFit, Sensitivity, WorkingFit, linear_design
from itrstat._working.learners import cross_fit
from itrstat._working.parametric import fit_parametric
from itrstat._working.study import Settings, Study

EXTREME = 0.01  # estimated propensities nearer than this to 0 or 1 are reported: one row then stands for a hundred
UNLIKELY = 0.05  # a shrunk propensity this near 0 or 1 shows that separated rows truly lack overlap
FLOOR = 0.001  # and are never used nearer than this, so that no row's weight is unbounded
MAX_STEPS, MAX_HALVINGS = 30, 20  # Newton's method needs under ten steps, unless the arms are separated
# With ten times the STARTING_ROWS, a few steps on that many, under a ridge of a few rows' worth, save time.
STARTING_ROWS, WORTH_A_START, STARTING_STEPS, STARTING_RIDGE = 30_000, 300_000, 4, 10
SEPARATED = 1e-7  # a row's distance from its own arm, after MAX_STEPS steps that each divide it by e
SEPARATED_SHARE = 0.05  # if more of the rows are separated, they are a population of their own, and it is refused
TRACE = 1e-13  # of ridge for each row, which keeps a separated model's information invertible
MOST_EXPONENT = 700.0  # whose exponential is still a float
BLAMED = 0.3  # of the fastest growth of a standardised coefficient, for its column to be named


def fit_propensity(study: Study, settings: Settings, notes: list[Note]) -> WorkingFit:
    """Fit and bound the propensity."""
    model = study.propensity
    fit: WorkingFit
    if model.kind == "known":
        fit = WorkingFit(model.columns[:, 0])
    elif model.kind == "learner":
        fit = WorkingFit(cross_fit(model, "propensity", study, settings))
    elif model.kind == "parametric":
        fit = fit_parametric(model, "propensity", study.a, study.weights, notes)
        if fit.fitted.min() < 0 or fit.fitted.max() > 1:
            raise EstimationError("The propensity model gives values outside 0 to 1. Give it a link, such as expit.")
    elif model.given is None and selects_terms(study, settings):
        fit = fit_by_terms(study, settings, notes)
    else:
        fit = fit_logistic(
            study, notes, not settings.is_refit, None if model.given is None else special.logit(model.given)
        )
    return bounded(fit, model.kind == "known", settings.clip, notes)


def fit_by_terms(study: Study, settings: Settings, notes: list[Note]) -> WorkingFit:
    """The sum of terms, with its linear part refitted without shrinkage unless the study is wide.

    An average effect then owes no bias to the prior, and has the standard error of Proposition 2. Many rare levels can
    separate the arms by chance, which the sum of terms tells from a true lack of overlap. It then stands as it is.
    """
    found, bound = fit_assignment(study), settings.clip or FLOOR
    log_odds = np.diff(found.log_odds)[:, 0]
    fit = WorkingFit(logistic(log_odds))
    if not study.is_wide:
        try:
            fit = fit_logistic(study, notes, not settings.is_refit, None if found.is_linear else log_odds)
        except InputError:
            if (np.abs(fit.fitted - 0.5) > 0.5 - UNLIKELY).any():
                raise
    return replace(fit, shrunk=logistic(log_odds).clip(bound, 1 - bound))


def bounded(fit: WorkingFit, known: bool, clip: float | None, notes: list[Note]) -> WorkingFit:
    bound = clip if clip is not None else 0.0 if known else FLOOR
    low, high = (fit.fitted < EXTREME).sum(), (fit.fitted > 1 - EXTREME).sum()
    kept = np.clip(fit.fitted, bound, 1 - bound)
    moved = kept != fit.fitted
    if low + high and not known and bound < EXTREME:
        held = f", and {moved.sum():,} were held {bound:g} from 0 or 1" if moved.any() else ""
        message = (
            f"{low:,} estimated propensities are below {EXTREME} and {high:,} are above {1 - EXTREME}{held}. "
            "A few rows can then sway the value. See inference.overlap(fit), and consider clip=0.05."
        )
        notes.append(Note(OverlapWarning, message))
    if isinstance(fit, ParametricFit):
        fit = replace(fit, gradient=Sensitivity(fit.gradient.matrix, fit.gradient.scale * ~moved))
    return replace(fit, fitted=kept, unclipped=None if clip is None else fit.fitted)


def logistic(linear: Array) -> Array:
    """SciPy's expit, at five times its speed."""
    return 1 / (1 + np.exp(np.minimum(-linear, MOST_EXPONENT)))


def fit_logistic(study: Study, notes: list[Note], strict: bool, start: Array | None = None) -> ParametricFit:
    """Step 1, by Newton's method on whitened columns, halving any step that lowers the likelihood.

    pi = expit(offset + X'gamma)        gradient = sum w (A - pi) X        information = sum w pi (1 - pi) X X'

    The offset is whatever is not linear in the log odds that it is to `start` from, if there are any.
    """
    model, a, weights = study.propensity, study.a, study.weights
    design, to_user = linear_design(study, model.columns)
    size = design.shape[1]

    def likelihood(gamma: Array) -> Array:
        """The information matrix, with the gradient and the log-likelihood as two more rows."""

        def block(rows: slice) -> Array:
            d, w = design[rows], weights[rows]
            p = logistic(offset[rows] + d @ gamma)
            out = np.empty((size + 2, size))
            out[:size] = weighted_gram(d, w * p * (1 - p))
            out[size] = (w * (a[rows] - p)) @ d
            out[size + 1] = w @ np.log(np.maximum(np.abs(1 - a[rows] - p), TINY))
            return out

        return sum_blocks(block, study.n, LONG_BLOCK)

    share = study.mean(a)
    gamma, offset = np.r_[np.log(share / (1 - share)), np.zeros(size - 1)], np.zeros(study.n)
    if start is not None:
        gamma = weights * start @ design / study.n  # the design is orthonormal
        offset = start - design @ gamma
    elif study.n > WORTH_A_START:
        gamma = started(design, a, weights, gamma)
    state, ridge, converged = likelihood(gamma), TRACE * study.n * np.eye(size), model.given is not None
    for _ in range(0 if converged else MAX_STEPS):
        step = np.linalg.solve(state[:size] + ridge, state[size])
        if converged := np.abs(step).max() < ROUNDING:
            break
        for _ in range(MAX_HALVINGS):
            trial = likelihood(gamma + step)
            if trial[-1, 0] >= state[-1, 0] - SINGULAR * study.n:
                break
            step = step / 2
        gamma, state = gamma + step, trial
    fitted = stack_blocks(lambda rows: logistic(offset[rows] + design[rows] @ gamma), study.n, LONG_BLOCK)
    if not converged:
        report_separation(study, fitted, (to_user @ step)[1:], notes, strict)
    return ParametricFit(
        fitted=fitted,
        names=("Intercept", *model.names),
        coefficients=to_user @ gamma,
        to_user=to_user,
        gradient=Sensitivity(design, fitted * (1 - fitted)),
        instrument=design,
        weights=weights,
        residual=weights * (a - fitted),
        bread=np.linalg.inv(state[:size] + ridge),
        has_offset=bool(np.ptp(offset) > SLIGHT),
    )


def started(design: Array, a: Array, weights: Array, gamma: Array) -> Array:
    """A few Newton steps on a sample save as many on all the rows. They are damped, lest a rare level run off."""
    rows = some_rows(len(a), STARTING_ROWS)
    design, a, weights = design[rows], a[rows], weights[rows]
    for _ in range(STARTING_STEPS):
        p = logistic(design @ gamma)
        step = np.linalg.solve(
            weighted_gram(design, weights * p * (1 - p)) + STARTING_RIDGE * np.eye(len(gamma)),
            weights * (a - p) @ design,
        )
        gamma = gamma + step / max(1.0, float(np.linalg.norm(step)))
    return gamma


def report_separation(study: Study, fitted: Array, drift: Array, notes: list[Note], strict: bool) -> None:
    """Name the columns whose coefficients were still growing when the iteration stopped."""
    separated = int((np.abs(study.a - fitted) < SEPARATED).sum())
    if not separated:
        notes.append(Note(ConvergenceWarning, "The propensity model did not converge. Give it fewer terms."))
        return
    pull = np.abs(drift) * study.propensity.columns.std(axis=0)
    names = [study.propensity.names[j] for j in np.argsort(-pull) if pull[j] >= BLAMED * pull.max()]
    verb = "predicts" if len(names) == 1 else "predict"
    message = (
        f"The propensity model separates the arms: {listing(names)} {verb} the treatment "
        f"of {separated:,} of {study.n:,} rows exactly, so those rows have nobody like them in the other arm. "
        'Remove those rows, merge rare levels, or leave the column out with propensity="~ ...".'
    )
    if strict and separated > SEPARATED_SHARE * study.n:
        raise InputError(message)
    notes.append(Note(OverlapWarning, message))
