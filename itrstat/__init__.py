"""Who should get a treatment, and how sure that is.

Doubly robust single-index treatment rules, after Ghosh, Ma, Zhu and Wang, "Learning
non-monotone optimal individualized treatment regimes" (arXiv:2109.12215). Start with `fit`.
"""

import importlib as _importlib
from types import ModuleType as _ModuleType

__version__ = "0.1.0"

for _name in ("itrstat._kernels", "itrstat._splines", "itrstat._trees"):
    try:
        _importlib.import_module(_name)
    except ModuleNotFoundError as _error:
        if _error.name != _name:
            raise
        raise ImportError(
            f"The compiled part of itrstat is not built in {__path__[0]}. In the folder that holds pyproject.toml, "
            "run `pip install -e .` (or `make setup`). If you ran `pip install .`, start Python from another folder."
        ) from None

from itrstat import datasets, inference, simulate  # noqa: E402
from itrstat._api.fit import Fit  # noqa: E402
from itrstat._api.functions import fit, fit_arrays, load  # noqa: E402
from itrstat._api.rule import Rule  # noqa: E402
from itrstat._base.errors import (  # noqa: E402
    ConvergenceWarning,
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
from itrstat._compare.comparison import compare  # noqa: E402
from itrstat._working.study import ParametricModel  # noqa: E402

__all__ = [
    "ConvergenceWarning",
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
    "Rule",
    "compare",
    "datasets",
    "fit",
    "fit_arrays",
    "inference",
    "load",
    "simulate",
]


def __getattr__(name: str) -> _ModuleType:
    if name == "r_bridge":
        return _importlib.import_module("itrstat.r_bridge")
    raise AttributeError(f"module 'itrstat' has no attribute {name!r}")
