"""What every inference function returns."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from itrstat._base.caching import cached_property
from itrstat._base.display import Printable
from itrstat._base.types import Array
from itrstat._inference.finding import Scene, frame_of
from itrstat._inference.wald import Columns
from itrstat._report.plots.results import result_figure


class Result(Printable):
    """A table of estimates, and what lies behind it.

    Attributes
    ----------
    notes : tuple of str
        What to keep in mind when reading the table.
    draws : array or None
        The bootstrap's draws, one row each. A draw that failed is a row of NaN.

    Examples
    --------
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
    >>> itrstat.inference.index(fit).covariance.shape
    (4, 4)
    """

    def __init__(
        self,
        title: str,
        table: pd.DataFrame | Columns,
        notes: Sequence[str] = (),
        *,
        covariance: Array | None = None,
        influence: Callable[[], Array] | Array | None = None,
        terms: Callable[[], dict[str, Any]] | dict[str, Any] | None = None,
        draws: Array | None = None,
        draw: Callable[..., Any] | None = None,
        scene: Scene | None = None,
    ) -> None:
        self.title, self._columns, self.notes, self.draws = title, table, tuple(notes), draws
        self._covariance, self._influence, self._terms, self._draw = covariance, influence, terms, draw
        self._scene = scene

    @cached_property
    def table(self) -> pd.DataFrame:  # made when asked for: it costs as much as the inference, and studies skip it
        """``term, estimate, std_error, conf_low, conf_high``, and further columns where they apply."""
        return frame_of(self._columns)

    @cached_property
    def covariance(self) -> pd.DataFrame | None:
        """A DataFrame of the covariances of the table's estimates, or None."""
        names = self.table["term"].tolist()
        return None if self._covariance is None else pd.DataFrame(self._covariance, index=names, columns=names)

    @cached_property
    def influence(self) -> Array | None:
        """A row for each patient and a column for each term, or None. Its means approximate the estimates' errors."""
        influence = self._influence() if callable(self._influence) else self._influence
        return None if influence is None else influence * len(influence)

    @cached_property
    def terms(self) -> dict[str, Any]:
        """A dict of the result's named parts."""
        return self._terms() if callable(self._terms) else self._terms or {}

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the result, and return the matplotlib axes.

        Examples
        --------
        >>> import itrstat
        >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
        >>> itrstat.inference.budget(fit).plot().get_xlabel()
        'share treated (%)'
        """
        from itrstat._report.plots.canvas import draw

        return self._draw(self, ax) if self._draw else draw(result_figure(scene_of(self), self.title, self.table), ax)


def scene_of(result: Result) -> Scene | None:
    """What lies behind its plot, for the front ends."""
    if (scene := result._scene) is None:  # noqa: SLF001
        return None
    added = {name: result.terms[name] for name in scene.terms}
    return Scene(scene.plot, {label: {**added, **own} for label, own in scene.by_arm.items()})
