"""One decision of a regime, as the user declares it."""

from typing import Any, Unpack

from itrstat._base.errors import InputError, listing
from itrstat._base.options import DEFAULTS, StageKeywords, with_options_listed
from itrstat._input import formula as formulas

OF_A_STAGE = tuple(StageKeywords.__annotations__)


class Stage:
    """One decision of a regime: what may tailor it, and who faces it.

    Parameters
    ----------
    formula : str
        What may tailor the decision, as in ``"~ age + a1 + response"``. It must all be known by then. An earlier
        stage's treatment may be named, and the evidence then decides whether each of its arms gets an index of
        its own. With ``"~ 1"`` the decision is the same for all.
    treatment : str
        The column of the arm given at this stage. It is missing for those who did not face the decision.
    eligible : str, optional
        Who faced the decision: a 0/1 or yes/no column, or a condition such as ``"score > 10"``. The default is
        everyone.
    **options
        The keywords of `fit` that belong to one decision. The earlier stages' arms, covariates and confounders
        join ``confounders`` by themselves. Where the options depend on the path, ``control`` or ``treated`` may
        list an arm of each set.

    Examples
    --------
    >>> import itrstat
    >>> itrstat.Stage("~ age + a1", treatment="a2", eligible="no_response", propensity=0.5)
    Stage('~ age + a1', treatment='a2', eligible='no_response', propensity=0.5)
    """

    @with_options_listed
    def __init__(
        self, formula: str, *, treatment: str, eligible: str | None = None, **options: Unpack[StageKeywords]
    ) -> None:
        formulas.split(formula, "A stage's first argument", two_sided=False)
        if not isinstance(treatment, str) or not isinstance(eligible, str | None):
            raise InputError(
                "A stage's treatment and eligible must name columns, so that a new patient's history can be read. "
                "Add them to the table."
            )
        if of_the_study := [name for name in options if name in DEFAULTS and name not in OF_A_STAGE]:
            raise InputError(f"{listing(of_the_study)} belongs to the whole study. Give it to fit_stages.")
        if unknown := [name for name in options if name not in OF_A_STAGE]:
            raise InputError(f"A stage has no option {listing(unknown)}. Its options are {', '.join(OF_A_STAGE)}.")
        self.formula, self.treatment, self.eligible = formula, treatment, eligible
        self.options: dict[str, Any] = dict(options)

    def __repr__(self) -> str:
        given = {"treatment": self.treatment, "eligible": self.eligible, **self.options}
        keywords = ", ".join(f"{name}={value!r}" for name, value in given.items() if value is not None)
        return f"Stage({self.formula!r}, {keywords})"
