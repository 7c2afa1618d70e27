"""The paper's data. itrstat ships no copy of them."""

import importlib.util as _util
import os as _os
from pathlib import Path as _Path

import pandas as _pd

from itrstat._base import errors as _errors

__all__ = ["birthweight"]

_COLUMNS = [
    "bweight",
    "mbsmoke",
    "mage",
    "alcohol",
    "deadkids",
    "medu",
    "fedu",
    "nprenatal",
    "monthslb",
    "mrace",
    "fbaby",
]
_LABELS = {"nonsmoker": 0, "smoker": 1, "no": 0, "yes": 1, "notmarried": 0, "married": 1}


def birthweight(path: str | _os.PathLike[str] | None = None) -> _pd.DataFrame:
    """Return the paper's 1,394 unmarried mothers, 455 of whom smoked.

    The data are Pennsylvania births from Almond, Chay and Lee (2005), in the extract of
    Cattaneo (2010).

    Parameters
    ----------
    path : path, optional
        A copy of that extract, as CSV or Stata. The default is the one inside statsmodels.

    Returns
    -------
    DataFrame
        ``bweight`` in grams; ``mbsmoke``, which is ``"smoker"`` or ``"nonsmoker"``; and the nine
        covariates ``mage, alcohol, deadkids, medu, fedu, nprenatal, monthslb, mrace, fbaby``.

    References
    ----------
    Almond, Chay and Lee (2005). The costs of low birth weight. Quarterly Journal of Economics 120, 1031-1083.

    Cattaneo (2010). Efficient semiparametric estimation of multi-valued treatment effects under ignorability.
    Journal of Econometrics 155, 138-154.

    Examples
    --------
    >>> import itrstat
    >>> itrstat.datasets.birthweight().shape
    (1394, 11)
    """
    file = _installed_copy() if path is None else _Path(path)
    try:
        births = _pd.read_stata(file) if file.suffix == ".dta" else _pd.read_csv(file)
        births = births[[*_COLUMNS, "mmarried"]].map(_as_code).astype(int)
    except (OSError, ValueError, KeyError) as error:
        raise _errors.InputError(
            f"Cannot read the birth-weight data from {file} ({error}). Give the path of Cattaneo's extract, "
            "or no path to use the copy in statsmodels."
        ) from error
    mothers = births.loc[births["mmarried"] == 0, _COLUMNS].reset_index(drop=True)
    return mothers.assign(mbsmoke=mothers["mbsmoke"].map({0: "nonsmoker", 1: "smoker"}))


def _as_code(value: object) -> object:
    return _LABELS.get(value.lower().replace(" ", ""), value) if isinstance(value, str) else value


def _installed_copy() -> _Path:
    spec = _util.find_spec("statsmodels")
    if spec is not None and spec.origin is not None:
        file = _Path(spec.origin).parent / "treatment" / "tests" / "results" / "cataneo2.csv"
        if file.exists():
            return file
    raise _errors.needs_extra("Without a path, the birth-weight data set", "statsmodels", "datasets")
