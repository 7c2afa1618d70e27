"""Who should get a treatment, and how sure that is.

Doubly robust single-index treatment rules, after Ghosh, Ma, Zhu and Wang, "Learning
non-monotone optimal individualized treatment regimes" (arXiv:2109.12215). Start with `fit`.
"""

import importlib.util as _util
import typing as _typing
from importlib import import_module as _import_module

from itrstat._base.errors import (
    ConvergenceWarning,
    DataWarning,
    DependencyError,
    DiscreteIndexWarning,
    EstimationError,
    ExtrapolationWarning,
    IdentificationWarning,
    InputError,
    ItrstatError,
    ItrstatWarning,
    MissingDataWarning,
    OverlapWarning,
)
from itrstat._base.version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from itrstat import datasets, inference, simulate
    from itrstat._api.fit import Fit
    from itrstat._api.functions import fit, fit_arrays, load, read
    from itrstat._api.net_benefit import net_benefit
    from itrstat._api.regime import Regime, fit_stages
    from itrstat._api.rule import Rule
    from itrstat._api.validate import validate
    from itrstat._api.validation import Validation
    from itrstat._compare.comparison import compare
    from itrstat._planning.plan import Plan, plan
    from itrstat._regime.stage import Stage
    from itrstat._working.study import ParametricModel


_COMPILED = ("_hats", "_kernels", "_models", "_narrow", "_products", "_search", "_splines", "_steps", "_text", "_trees")
if not all(_util.find_spec(f"itrstat.{name}") for name in _COMPILED):
    raise ImportError(
        f"The compiled part of itrstat is not built in {__path__[0]}. In the folder that holds pyproject.toml, "
        "run `pip install -e .` (or `make setup`). If you ran `pip install .`, start Python from another folder."
    )

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "DependencyError",
    "DiscreteIndexWarning",
    "EstimationError",
    "ExtrapolationWarning",
    "Fit",
    "IdentificationWarning",
    "InputError",
    "ItrstatError",
    "ItrstatWarning",
    "MissingDataWarning",
    "OverlapWarning",
    "ParametricModel",
    "Plan",
    "Regime",
    "Rule",
    "Stage",
    "Validation",
    "compare",
    "datasets",
    "fit",
    "fit_arrays",
    "fit_stages",
    "inference",
    "load",
    "net_benefit",
    "plan",
    "read",
    "simulate",
    "validate",
]


# Each is imported on first use, so that `itrstat --help` need not wait for NumPy and pandas.
_HOMES = {
    "Fit": "_api.fit",
    "Regime": "_api.regime",
    "Rule": "_api.rule",
    "Stage": "_regime.stage",
    "fit_stages": "_api.regime",
    "ParametricModel": "_working.study",
    "compare": "_compare.comparison",
    "fit": "_api.functions",
    "fit_arrays": "_api.functions",
    "load": "_api.functions",
    "net_benefit": "_api.net_benefit",
    "Plan": "_planning.plan",
    "plan": "_planning.plan",
    "read": "_api.functions",
    "Validation": "_api.validation",
    "validate": "_api.validate",
}


def __getattr__(name: str) -> _typing.Any:
    if name in _HOMES:
        return getattr(_import_module(f"itrstat.{_HOMES[name]}"), name)
    if name in ("datasets", "inference", "simulate", "r_bridge"):
        return _import_module(f"itrstat.{name}")
    raise AttributeError(f"module 'itrstat' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
