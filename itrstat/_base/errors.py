"""The package's errors and warnings."""

import inspect
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import NamedTuple

from itrstat._base.progress import clear_progress


class ItrstatError(Exception):
    """Base of every error that itrstat raises."""


class InputError(ItrstatError, ValueError):
    """The data, a file or an option cannot be used as given."""


class EstimationError(ItrstatError, RuntimeError):
    """A model could not be fitted to these data."""


class NoCovariateError(EstimationError):
    """No covariate varies within both arms."""


class DependencyError(ItrstatError, ImportError):
    """Something optional is not installed."""


class ItrstatWarning(UserWarning):
    """Base of every warning that itrstat gives."""


class ConvergenceWarning(ItrstatWarning):
    """An iteration stopped before it reached a solution."""


class IdentificationWarning(ItrstatWarning):
    """The data do not determine the direction of the index."""


class OverlapWarning(ItrstatWarning):
    """Some patients had almost no chance of one arm."""


class MissingDataWarning(ItrstatWarning):
    """Rows with missing values were left out."""


class DataWarning(ItrstatWarning):
    """The data look wrong, contradict an option, or are not coded as in the study that gave the rule."""


class DiscreteIndexWarning(ItrstatWarning):
    """The index takes too few values for intervals that assume a smooth curve."""


class ExtrapolationWarning(ItrstatWarning):
    """Some values of the index lie far outside those that the rule was learned from."""


def first_outside_frame() -> tuple[FrameType, int]:
    """The nearest caller that is not part of the package, and how many frames up it is."""
    frame, level = inspect.currentframe(), 0
    assert frame is not None
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("itrstat", "contextlib"):
        frame, level = frame.f_back, level + 1
    return frame, level


class Note(NamedTuple):
    """A warning kept as data, so that refits stay quiet and a summary can repeat it."""

    category: type[ItrstatWarning]
    message: str
    discreet: str = ""  # the same without any patient's values, if it has some
    undermines: bool = False  # whether no verdict can be trusted, so that the summary's advice states it too
    is_in_report: bool = False  # whether a report says it in its own words

    @property
    def shareable(self) -> str:
        return self.discreet or self.message

    def for_sharing(self) -> str:
        return f"{self.category.__name__}: {self.shareable}"

    def warn(self) -> None:
        """Give the warning, pointing at the first caller outside the package."""
        clear_progress()
        warnings.warn(self.message, self.category, stacklevel=first_outside_frame()[1])

    def __str__(self) -> str:
        return f"{self.category.__name__}: {self.message}"


def listing(values: Iterable[object], most: int = 8) -> str:
    """Quote the first few values for a message."""
    items = [repr(getattr(value, "item", lambda value=value: value)()) for value in values]
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def needs_extra(purpose: str, package: str, extra: str) -> DependencyError:
    return DependencyError(
        f"{purpose} needs {package}. Install it with `pip install {package}`, "
        f'or with `pip install ".[{extra}]"` in a clone of itrstat.'
    )
