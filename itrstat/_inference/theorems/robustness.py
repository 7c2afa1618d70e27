"""Proposition 1."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from itrstat._analysis.analysis import Analysis
from itrstat._base.display import p_text
from itrstat._base.types import Array
from itrstat._estimators.index.direction import direction_influence
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._inference.finding import Finding, index_caveats
from itrstat._inference.theorems.ratios import coefficient_columns, widening
from itrstat._inference.wald import effective_dof, errors_of, p_values
from itrstat._numerics.whitening import inverse_root, tangent_basis
from itrstat._working.baseline import fit_named_baseline
from itrstat._working.fitted import WorkingFit
from itrstat._working.moments import Moments
from itrstat._working.propensity import fit_propensity
from itrstat._working.study import Model


def robustness(analysis: Analysis, *, level: float = 0.95) -> Finding:
    """Proposition 1: beta refitted on fewer assumptions, with a test of each difference from the fit.

    - ``propensity_only`` has a constant baseline, so it is consistent if the propensity is right.
    - ``baseline_only`` has a constant propensity, so it is consistent if the baseline is right.
    - ``working_curve`` has a constant in place of Q in the augmentation. The proposition allows
      that if both models are right.

    A refit that differs from the fit speaks against the model that it trusts, or against the
    single index. Agreement proves nothing of confounders that were not measured.

    Parameters
    ----------
    {shared}

    Returns
    -------
    Result
        One row for each ``refit`` and covariate, with its ``difference`` from the fit, that
        difference's ``p_value``, and the refit's ``joint_p_value`` over all the covariates.
    """
    estimate = analysis.index_estimate("Proposition 1", "Use inference.overlap to check the propensity")
    study, tables, notes = estimate.study, [], index_caveats(estimate)
    coef, influence = estimate.coef_and_influence(estimate.unshrunk, estimate.direction_influence)
    for name, (moments, propensity, baseline) in variants(estimate).items():
        equation = estimate.equation.resolve(moments)
        turn = 1.0 if equation.direction @ estimate.unshrunk >= 0 else -1.0
        direction, moved = (
            turn * equation.direction,
            turn * direction_influence(equation, propensity, baseline),
        )
        other, other_influence = estimate.coef_and_influence(direction, moved)
        # A refit that repeats the fit's own model differs from it by the solver's tolerance alone.
        same = np.abs(direction - estimate.unshrunk).max() < 1e-4
        difference = (other - coef) * (not same)
        error = errors_of(study.covariance(other_influence - influence)) * caution(estimate)
        joint = 1.0 if same else joint_p_value(estimate, direction, moved)
        table = coefficient_columns(estimate, direction, moved, level)[0]
        p_value = p_values(difference, error, effective_dof(study, other_influence - influence))
        table |= {"p_value": p_value, "refit": name, "difference": difference}
        tables.append(pd.DataFrame(table | {"joint_p_value": joint}))
        notes.append(
            f"{name} against the fit: {p_text(joint)}{'' if equation.converged else ', but it did not converge'}."
        )
    return Finding("Robustness (Proposition 1)", dict(pd.concat(tables, ignore_index=True)), notes)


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
    return widening(estimate) / max(1 - (len(estimate.direction) + 4) / smaller, 0.25) ** 1.5


def joint_p_value(estimate: IndexEstimate, direction: Array, influence: Array) -> float:
    """Hotelling's test, on as many degrees of freedom as the rows that the covariance really rests on."""
    plane = tangent_basis(estimate.unshrunk)
    units = estimate.study.by_unit((influence - estimate.direction_influence) @ plane)
    root = inverse_root(units.T @ units)
    if not (size := root.shape[1]):
        return 1.0
    leverage = ((units @ root) ** 2).sum(axis=1)
    dof = max(size * (size + 1) / (leverage**2).sum(), size)
    statistic = np.sum((direction @ plane @ root) ** 2) / caution(estimate) ** 2
    return float(special.fdtrc(size, dof - size + 1, statistic * (dof - size + 1) / (dof * size)))
