"""Plots as marks, for R's own graphics to draw."""

import json
from typing import Any

import numpy as np
import pandas as pd

from itrstat._api.fit import Fit
from itrstat._api.regime import Regime, learned_regime
from itrstat._api.rule import Rule, learned_rule
from itrstat._base.arguments import as_level
from itrstat._base.types import Array
from itrstat._inference.finding import Scene
from itrstat._report.plots import studies
from itrstat._report.plots.marks import Figure, Mark, Plot, view
from itrstat._report.plots.regimes import regime_figure
from itrstat._report.plots.results import result_figure
from itrstat._report.plots.rules import cv_plot, rule_figure, threshold_figure
from itrstat._rule.saving import plain

FRAME = "_frame"  # the key of a table within a scene's text


def scene_text(scene: Scene | None) -> str:
    """R keeps it with the result, which can then be plotted without its fit."""

    def as_plain(value: Any) -> Any:
        return {FRAME: value.to_dict("list")} if isinstance(value, pd.DataFrame) else plain(value)

    return json.dumps(scene, default=as_plain)


def scene_from(text: str) -> Scene | None:
    found = json.loads(text, object_hook=lambda own: pd.DataFrame(own[FRAME]) if FRAME in own else own)
    return None if found is None else Scene(*found)


def plain_figure(figure: Figure) -> dict[str, Any]:
    return {
        "panels": list(map(plain_plot, figure.panels)),
        "keys": list(map(plain_mark, figure.keys)),
        "grid": figure.grid + 1,
        "heights": figure.sizes(0),
        "widths": figure.sizes(1),
    }


def plain_plot(plot: Plot) -> dict[str, Any]:
    found: dict[str, Any] = plot._asdict() | {
        "marks": list(map(plain_mark, plot.marks)),
        "margins": np.array(plot.margins),
    }
    found |= {"xlab": found.pop("xlabel"), "ylab": found.pop("ylabel"), "main": found.pop("title")}
    for axis, name in enumerate("xy"):
        found[f"{name}lim"] = np.array(view(plot, axis))
        if (ticks := found[f"{name}ticks"]) is not None:
            found[f"{name}ticks"] = {
                "at": np.array(list(ticks), float),
                "labels": np.array(list(ticks.values()), object),
            }
    return found


def plain_mark(mark: Mark) -> dict[str, Any]:
    parts = {name: np.asarray(part, float) if np.ndim(part) else part for name, part in mark._asdict().items()}
    return parts | {"kind": type(mark).__name__}


def of_rule(rule: Rule, level: float, inches: float) -> dict[str, Any]:
    return plain_figure(rule_figure(learned_rule(rule), as_level(level), inches))


def of_cv(fit: Fit) -> dict[str, Any]:
    arms = learned_rule(fit).arms.every[1:]
    if len(arms) == 1:
        return plain_figure(Figure.of(cv_plot(fit.cv, fit.bandwidth)))
    panels = [cv_plot(fit[arm].cv, fit[arm].bandwidth)._replace(title=str(arm)) for arm in arms]
    return plain_figure(Figure.in_rows(panels, 1))


def of_regime(regime: Regime, level: float) -> dict[str, Any]:
    return plain_figure(regime_figure(learned_regime(regime), as_level(level)))


def of_result(scene: str, title: str, table: dict[str, Any]) -> dict[str, Any]:
    return plain_figure(result_figure(scene_from(scene), title or "", pd.DataFrame(table)))


def of_comparison(table: dict[str, Any], title: str) -> dict[str, Any]:
    return plain_figure(studies.comparison_figure(pd.DataFrame(table), title or ""))


def of_study(table: dict[str, Any], measure: str) -> dict[str, Any]:
    rows = pd.DataFrame(table)
    return plain_figure(studies.curves_figure(rows) if measure == "curves" else studies.scores_figure(rows, measure))


def of_plan(table: dict[str, Any], chance: float) -> dict[str, Any]:
    return plain_figure(studies.plan_figure(pd.DataFrame(table), chance))


def of_cal(index: Array, threshold: float, side: float) -> dict[str, Any]:
    return plain_figure(threshold_figure(index, threshold, side > 0))
