"""Step 2: a named working mean of the untreated outcome. The automatic one is in `ridge`."""

import numpy as np

from itrstat._base.errors import Note, OverlapWarning
from itrstat._numerics.rows import weighted_gram
from itrstat._numerics.whitening import inverse_root
from itrstat._working.fitted import ParametricFit, Sensitivity, WorkingFit, linear_design
from itrstat._working.learners import cross_fit
from itrstat._working.parametric import fit_parametric
from itrstat._working.study import Settings, Study


def fit_named_baseline(study: Study, settings: Settings, notes: list[Note]) -> WorkingFit | None:
    """Fit the untreated mean on the untreated rows; None if it is the automatic one.

    A linear one solves sum w (1 - A) X (Y - X'alpha) = 0, which is Step 2 with least-squares weights.
    """
    model, weights = study.baseline, study.weights * (1 - study.a)
    if model.kind == "auto":
        return None
    if model.kind == "known":
        return WorkingFit(model.columns[:, 0])
    if model.kind == "learner":
        return WorkingFit(cross_fit(model, "baseline", study, settings))
    if model.kind == "parametric":
        return fit_parametric(model, "baseline", study.y, weights, notes)
    design, to_user = linear_design(study, model.columns)
    gram = weighted_gram(design, weights)
    root = inverse_root(gram)
    if root.shape[1] < len(gram):
        message = (
            "Some of the untreated mean's terms are constant or collinear among the untreated rows, so its "
            'coefficients are not all determined. Merge rare levels, or name fewer terms with baseline="~ ...".'
        )
        notes.append(Note(OverlapWarning, message))
    bread, level = root @ root.T, study.mean(study.y)
    alpha = bread @ ((weights * (study.y - level)) @ design)
    alpha[0] += level
    fitted = design @ alpha
    return ParametricFit(
        fitted=fitted,
        names=("Intercept", *model.names),
        coefficients=to_user @ alpha,
        to_user=to_user,
        gradient=Sensitivity(design, np.ones(study.n)),
        instrument=design,
        weights=weights,
        residual=weights * (study.y - fitted),
        bread=bread,
    )
