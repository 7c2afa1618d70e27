"""A rule in a new study, as users hold it."""

import os
from typing import Any

import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.errors import InputError
from itrstat._regime.validating import NewCohort
from itrstat._report.validation.summarise import validation_summary
from itrstat._report.validation.summary import ValidationSummary


class Validation:
    """A rule or a regime in a new study, as `itrstat.validate` returns it.

    Every function of `itrstat.inference` that needs no index takes one, and judges the rule as it stands. With several
    arms, ``validation[label]`` is one arm against the control. For a regime, `inference.held_out_value` takes the
    whole, and the others take a stage, as in ``validation["a2"]``.

    Examples
    --------
    >>> import itrstat
    >>> design = itrstat.simulate.design(6)
    >>> validation = itrstat.validate(itrstat.fit_arrays(*design.sample(1000)), design.sample(2000, seed=1))
    >>> round(float(itrstat.inference.calibration(validation).table["estimate"][0]))
    1
    """

    def __init__(self, analysis: AnyAnalysis | NewCohort) -> None:
        self._analysis = analysis

    @property
    def nobs(self) -> int:
        """The number of the new study's patients who were used."""
        return self._analysis.nobs

    @property
    def patients(self) -> pd.DataFrame:
        """How the new patients differ from those that the rule was learned from.

        There is a row for each covariate or level that both studies have, and for the share whom the rule gives each
        arm. ``old`` and ``new`` are the means, and ``difference`` is in their pooled standard deviations. A rule that
        was saved before format version 5 knows only the numbers that stand alone in its formula, and with several arms
        none.
        """
        return self.summary().patients.copy()

    def summary(self) -> ValidationSummary:
        """Say whether the rule holds, with its value, calibration, groups, ranking and decision curve.

        Examples
        --------
        >>> import itrstat
        >>> design = itrstat.simulate.design(6)
        >>> itrstat.validate(itrstat.fit_arrays(*design.sample(1000)), design.sample(2000, seed=1)).summary().grade
        'shown'
        """
        return validation_summary(self._analysis)

    def report(self, path: str | os.PathLike[str], *, subgroups: Any = None, prespecified: Any = False) -> None:
        """Write one self-contained HTML page on whether the rule holds. It takes the arguments of `Fit.report`.

        Examples
        --------
        >>> import itrstat, tempfile
        >>> design = itrstat.simulate.design(6)
        >>> validation = itrstat.validate(itrstat.fit_arrays(*design.sample(1000)), design.sample(2000, seed=1))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     validation.report(f"{folder}/validation.html")
        """
        from itrstat._report.page.writing import write_report
        from itrstat._report.validation.page import page_of_validation

        write_report(path, lambda: page_of_validation(self._analysis, subgroups, prespecified))

    def tables(self, *, subgroups: Any = None) -> dict[str, pd.DataFrame]:
        """Return each table of the `report` as a DataFrame of text, as `Fit.tables` does.

        Examples
        --------
        >>> import itrstat
        >>> design = itrstat.simulate.design(6)
        >>> validation = itrstat.validate(itrstat.fit_arrays(*design.sample(1000)), design.sample(2000, seed=1))
        >>> validation.tables()["patients"].columns[1:3].tolist()
        ['Original study', 'New study']
        """
        from itrstat._report.page.writing import tables_of
        from itrstat._report.validation.page import page_of_validation

        return tables_of(lambda: page_of_validation(self._analysis, subgroups, False))

    def __getitem__(self, key: Any) -> Any:
        """Return one arm against the control, or a regime's stage. A stage with several rules gives a dict by path."""
        if not isinstance(self._analysis, NewCohort):
            return Validation(self._analysis.contrast(key))  # type: ignore[arg-type]
        stage = self._analysis.decisions[self._analysis.position(key)].treatment
        found = {one.path: Validation(one.analysis) for one in self._analysis.stage_checks if one.stage == stage}
        if not found:
            raise InputError(f"No rule of {stage!r} could be checked by itself. Read the validation's summary().")
        return found if len(found) > 1 else found.popitem()[1]

    __iter__ = None  # it is no sequence, although it takes a label in brackets

    def __repr__(self) -> str:
        return f"A validation on {self.nobs:,} patients. Call summary() to learn whether it holds."


def validation_analysis(validation: Validation) -> AnyAnalysis | NewCohort:
    """What lies behind the face."""
    return validation._analysis  # noqa: SLF001
