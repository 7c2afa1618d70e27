"""Proposition 1."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from itrstat._analysis.analysis import Analysis
from itrstat._base.display import p_text
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._estimators.efficient.equation import CURVE_PARAMETERS
from itrstat._estimators.index.direction import direction_influence
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._inference.finding import Finding, index_caveats, which_fit
from itrstat._inference.theorems.ratios import coefficient_columns, widening
from itrstat._inference.wald import effective_dof, errors_of, p_values
from itrstat._numerics.whitening import inverse_root, tangent_basis
from itrstat._working.baseline import fit_named_baseline
from itrstat._working.fitted import WorkingFit
from itrstat._working.moments import Moments
from itrstat._working.propensity import fit_propensity
from itrstat._working.study import Model

SAME_DIRECTION = 1e-4  # the solver's tolerance
# The part `robustness` of the benchmarks set the power, which keeps the tests' size with a small arm.
LEAST_UNSPENT, CAUTION_POWER = 0.25, 1.5


def robustness(analysis: Analysis, *, level: float = LEVEL) -> Finding:
    """Proposition 1: solve the equation again under each of `variants`. The two fits' influences subtract."""
    estimate = analysis.index_estimate("Proposition 1", "Use inference.overlap to check the propensity")
    study, tables, notes = estimate.study, [], [*which_fit(analysis), *index_caveats(estimate)]
    coef, influence = estimate.coef_and_influence(estimate.unshrunk, estimate.direction_influence)
    for name, (direction, moved, converged) in refits(estimate).items():
        if direction @ estimate.unshrunk < 0:
            direction, moved = -direction, -moved
        other, other_influence = estimate.coef_and_influence(direction, moved)
        # A refit that repeats the fit's own model differs from it by the solver's tolerance alone.
        same = np.abs(direction - estimate.unshrunk).max() < SAME_DIRECTION
        difference = np.zeros(len(coef)) if same else other - coef
        error = errors_of(study.covariance(other_influence - influence)) * caution(estimate)
        joint = 1.0 if same else joint_p_value(estimate, direction, moved)
        table = coefficient_columns(estimate, direction, moved, level)[0]
        p_value = p_values(difference, error, effective_dof(study, other_influence - influence))
        table |= {"p_value": p_value, "refit": name, "difference": difference}
        tables.append(pd.DataFrame(table | {"joint_p_value": joint}))
        notes.append(f"{name} against the fit: {p_text(joint)}{'' if converged else ', but it did not converge'}.")
    return Finding("Robustness (Proposition 1)", dict(pd.concat(tables, ignore_index=True)), notes)


def refits(estimate: IndexEstimate) -> dict[str, tuple[Array, Array, bool]]:
    """Each variant's direction, its influence, and whether it converged. A shared index has no working curve."""
    if estimate.shared is not None:
        return estimate.shared.index.variants
    found = {}
    for name, (moments, propensity, baseline) in variants(estimate).items():
        equation = estimate.equation.resolve(moments)
        found[name] = equation.direction, direction_influence(equation, propensity, baseline), equation.converged
    return found


def variants(estimate: IndexEstimate) -> dict[str, tuple[Moments, WorkingFit, WorkingFit]]:
    study, moments, pi, mu = estimate.study, estimate.curve.moments, estimate.propensity, estimate.baseline
    bare = replace(study, propensity=Model.constant(study.n), baseline=Model.constant(study.n))
    flat_pi = fit_propensity(bare, estimate.refit_settings(), [])
    flat_mu = fit_named_baseline(bare, estimate.settings, [])
    assert flat_mu is not None
    return {
        "propensity_only": (Moments.of(study, pi.fitted, flat_mu.fitted, moments.scale), pi, flat_mu),
        "baseline_only": (Moments.of(study, flat_pi.fitted, mu.fitted, moments.scale), flat_pi, mu),
        "working_curve": (moments.with_working_curve(np.full(study.n, moments.average_effect())), pi, mu),
    }


def caution(estimate: IndexEstimate) -> float:
    """What multiplies a difference's error. Both fits spend part of the smaller arm on the curve and the direction."""
    smaller = min(estimate.study.a.sum(), (1 - estimate.study.a).sum())
    return (
        widening(estimate)
        / max(1 - (len(estimate.direction) + CURVE_PARAMETERS) / smaller, LEAST_UNSPENT) ** CAUTION_POWER
    )


def joint_p_value(estimate: IndexEstimate, direction: Array, influence: Array) -> float:
    """Hotelling's test, on as many degrees of freedom as the rows that the covariance really rests on.

    For q dimensions and the units' leverages h, those are d = q (q + 1) / sum h^2, and T^2 (d - q + 1) / (d q) is
    F on q and d - q + 1 (Tipton and Pustejovsky 2015).
    """
    plane = tangent_basis(estimate.unshrunk)
    units = estimate.study.by_unit((influence - estimate.direction_influence) @ plane)
    root = inverse_root(units.T @ units)
    if not (size := root.shape[1]):
        return 1.0
    leverage = ((units @ root) ** 2).sum(axis=1)
    dof = max(size * (size + 1) / (leverage**2).sum(), size)
    statistic = np.sum((direction @ plane @ root) ** 2) / caution(estimate) ** 2
    return float(special.fdtrc(size, dof - size + 1, statistic * (dof - size + 1) / (dof * size)))
