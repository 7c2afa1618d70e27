"""The public way to judge a rule on a new study."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from itrstat._analysis.fitting import callers_scope
from itrstat._analysis.validating import validated
from itrstat._api.regime import Regime, learned_regime
from itrstat._api.rule import Rule, check_stands_alone, learned_rule
from itrstat._api.validation import Validation
from itrstat._base.errors import InputError, listing
from itrstat._base.options import ValidationKeywords, with_options_listed
from itrstat._regime.stage import Stage
from itrstat._regime.validating import validated_regime


@with_options_listed
def validate(
    rule: Rule | Regime,
    data: Any,
    *,
    outcome: Any = None,
    treatment: Any = None,
    stages: Sequence[Stage] | None = None,
    unseen: str = "raise",
    **options: Unpack[ValidationKeywords],
) -> Validation:
    """Judge a rule on a new study. Nothing in the rule is refitted.

    The arms, the outcome, which way is better, the costs and any horizon are the rule's. Each column is read as it was
    in the old study, and the working models are fitted to the new one in the old one's terms. Any known propensities,
    weights or clusters are the new study's own. A warning says if a column seems to be in other codes or units, or if
    the rows seem to be the rule's own.

    Parameters
    ----------
    rule : Fit, Rule or Regime
        As fitted, simplified or loaded. None of the new patients may have had a part in it.
    data : table, array or tuple
        The new study, with the rule's covariates under the same names and in the same units. For a rule from arrays,
        it may be ``X``, or ``(X, a, y)``.
    outcome, treatment : str or array, optional
        Their columns. The defaults are the old study's, as in ``I(died == 0)``. ``outcome`` may be any left side of a
        formula. For a rule from `net_benefit`, it and each option that describes an outcome is a mapping, as in
        ``outcome={"benefit": "stroke", "harm": "bleed"}``.
    stages : list of Stage, optional
        For a regime: the new study's stages, where its eligibility or its working models differ from stage to stage or
        from the old one's. A stage's formula then only names the history to adjust for.
    unseen : {"raise", "missing"}
        As for `Rule.predict`.
    **options
        The keywords of `fit` that describe a study. ``event``, ``competing``, ``exposure`` and ``utilities`` are by
        default the old study's. With two arms under other labels, ``treated`` says which is which.
        ``confounders`` takes the place of the further terms that the old
        study was adjusted for, which are otherwise used where the new one has their columns.

    Returns
    -------
    Validation

    References
    ----------
    Kent and others (2020). The Predictive Approaches to Treatment effect Heterogeneity (PATH) statement.
    Annals of Internal Medicine 172, 35-45.

    Examples
    --------
    >>> import itrstat, pandas as pd
    >>> def study(n, seed):
    ...     X, a, y = itrstat.simulate.design(6).sample(n, seed=seed)
    ...     return pd.DataFrame(X, columns=["age", "bmi", "crp", "egfr"]).assign(arm=a.astype(int), y=y)
    >>> fit = itrstat.fit("y ~ age + bmi + crp + egfr", study(1000, 0), treatment="arm")
    >>> validation = itrstat.validate(fit, study(2000, 1), outcome="y", treatment="arm")
    >>> validation.summary().advice
    'Conclusion: the rule holds in the new study, where it did better than every single treatment.'
    """
    if isinstance(rule, Regime):
        regime = learned_regime(rule)
        if treatment is not None and list(np.atleast_1d(treatment)) != list(rule.stages):
            raise InputError(f"A regime's treatments keep their names, {listing(rule.stages)}. Rename the new columns.")
        return Validation(validated_regime(regime, data, outcome, stages, options, callers_scope(), unseen))
    if not isinstance(rule, Rule):
        raise InputError(f"validate needs a fit, or what itrstat.load gives, and not {type(rule).__name__}.")
    if stages is not None:
        raise InputError("stages= is for a regime, and this is the rule of one decision. Leave it out.")
    check_stands_alone(learned := learned_rule(rule), "validate on the whole regime")
    if isinstance(data, tuple) and len(data) == 3:
        data, treatment, outcome = data
    table = learned.encoding.table_of(data)[0]
    return Validation(validated(learned, None, table, outcome, treatment, options, callers_scope(), unseen))
