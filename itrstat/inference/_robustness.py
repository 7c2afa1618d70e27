"""Proposition 1."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from itrstat._core.baseline import fit_named_baseline
from itrstat._core.direction import direction_influence
from itrstat._core.estimate import Estimate
from itrstat._core.moments import Moments
from itrstat._core.propensity import fit_propensity
from itrstat._core.study import Model
from itrstat._core.threads import serial_blas
from itrstat._core.whitening import inverse_root, tangent_basis
from itrstat._core.working import WorkingFit
from itrstat._display import p_text
from itrstat._fit import Fit
from itrstat._input.options import as_level
from itrstat._types import Array
from itrstat.inference._result import Result, errors_of, estimate_of, index_caveats, p_values, wald_tests


@serial_blas()
def robustness(fit: Fit, *, level: float = 0.95) -> Result:
    """Proposition 1: beta refitted on fewer assumptions, with a test of each difference from the fit.

    - ``propensity_only`` has a constant baseline, so it is consistent if the propensity is right.
    - ``baseline_only`` has a constant propensity, so it is consistent if the baseline is right.
    - ``working_curve`` has a constant in place of Q in the augmentation. The proposition allows
      that if both models are right.

    A refit that differs from the fit speaks against the model that it trusts, or against the
    single index. Agreement proves nothing of confounders that were not measured.

    Parameters
    ----------
    fit : Fit
    level : float

    Returns
    -------
    Result
        One row for each ``refit`` and covariate, with its ``difference`` from the fit, that
        difference's ``p_value``, and the refit's ``joint_p_value`` over all the covariates.
    """
    estimate, level = estimate_of(fit), as_level(level)
    study, tables, notes = estimate.study, [], index_caveats(estimate)
    coef, influence = estimate.coef_and_influence(estimate.unshrunk, estimate.influence)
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
        error = errors_of(study.covariance(other_influence - influence))
        joint = 1.0 if same else joint_p_value(estimate, direction, moved)
        table = wald_tests(study, study.names, other, other_influence, level)[0]
        table |= {"p_value": p_values(difference, error, study), "refit": name, "difference": difference}
        tables.append(pd.DataFrame(table | {"joint_p_value": joint}))
        notes.append(
            f"{name} against the fit: {p_text(joint)}{'' if equation.converged else ', but it did not converge'}."
        )
    return Result("Robustness (Proposition 1)", pd.concat(tables, ignore_index=True), notes)


def variants(estimate: Estimate) -> dict[str, tuple[Moments, WorkingFit, WorkingFit]]:
    study, moments, pi, mu = estimate.study, estimate.curve.moments, estimate.propensity, estimate.baseline
    bare = replace(study, propensity=Model.constant(study.n), baseline=Model.constant(study.n))
    flat_pi = fit_propensity(bare, estimate.settings, [], strict=False)
    flat_mu = fit_named_baseline(bare, estimate.settings, [])
    assert flat_mu is not None
    return {
        "propensity_only": (Moments.of(study, pi.fitted, flat_mu.fitted, moments.scale), pi, flat_mu),
        "baseline_only": (Moments.of(study, flat_pi.fitted, mu.fitted, moments.scale), flat_pi, mu),
        "working_curve": (moments.with_working_curve(np.full(study.n, moments.average_effect())), pi, mu),
    }


def joint_p_value(estimate: Estimate, direction: Array, influence: Array) -> float:
    plane = tangent_basis(estimate.unshrunk)
    root = inverse_root(estimate.study.covariance((influence - estimate.influence) @ plane))
    return float(special.chdtrc(root.shape[1], np.sum((direction @ plane @ root) ** 2))) if root.size else 1.0
