"""A rule as R keeps it, and what R asks of one."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from itrstat import inference
from itrstat._analysis.analysis import Analysis
from itrstat._api.fit import Fit, analysis_of
from itrstat._api.rule import Rule, learned_rule
from itrstat._base.arguments import as_level
from itrstat._input.encoding import Encoding
from itrstat._input.reader import NamedMatrix
from itrstat._input.treatment import ManyArms
from itrstat._report.summarise import warn_of_intervals
from itrstat._rule.index_shape import IndexShape
from itrstat._rule.learned import AnyRule, LearnedRule
from itrstat._rule.many_arms import ArmsRule
from itrstat._rule.saving import read_rule
from itrstat._rule.shapes import shape_from_plain, shape_to_plain

LONGEST_LABEL = 30  # that fits along an axis


def describe(rule: Rule) -> dict[str, Any]:
    """All that R keeps as plain data, so that a restored fit prints and predicts as it did."""
    learned = learned_rule(rule)
    found: dict[str, Any] = {"names": learned.encoding.names, "arms": learned.arms.every, "text": repr(rule)}
    if isinstance(learned, LearnedRule):
        found["shape"] = shape_to_plain(learned.shape)
    else:
        found["contrasts"] = [describe(rule[label]) for label in learned.arms.every[1:]]
    if isinstance(rule, Fit):
        found["converged"] = rule.converged
    if isinstance(learned.contrasts[0].shape, IndexShape):
        found |= {"table": rule.tidy(), "coef": rule.coef.to_numpy()}
        if isinstance(rule, Fit) and isinstance(learned, Analysis):
            covariance = np.asarray(inference.index(rule).covariance)
            found |= {"covariance": covariance, "bandwidth": rule.bandwidth, "anchor": rule.anchor}
    return found


def describe_gaps(encoding: Encoding) -> dict[str, Any] | None:
    gaps = encoding.gaps
    return None if gaps is None else {"means": np.array(gaps.means), "flagged": np.array(gaps.flagged, dtype=float)}


def describe_saved(path: str) -> dict[str, Any]:
    rule = Rule(saved := read_rule(path))
    columns = {"columns": saved.encoding.terms.columns, "factors": saved.encoding.factors}
    return describe(rule) | columns | {"handle": rule, "json": Path(path).read_text(encoding="utf-8-sig")}


def count_rows(rule: Rule) -> int:
    """A saved rule has its count of rows only in its summary's words."""
    return int(re.findall(r"; ([\d,]+) rows", rule.summary().about[0])[-1].replace(",", ""))


def bare_rule(shapes: list[dict[str, Any]], arms: list[Any]) -> AnyRule:
    """The rule as R keeps it, which is enough to predict from."""
    whole, count = ArmsRule(), np.size(shapes[0]["coef"])
    whole.arms, whole.contrasts = ManyArms("", tuple(arms)), [LearnedRule() for _ in shapes]
    for one, shape in zip(whole.contrasts, shapes, strict=True):
        one.shape = shape_from_plain(shape, {"p": count})
    return whole if len(shapes) > 1 else whole.contrasts[0]


def predict(
    rule: Rule | dict[str, Any], new: Any, labels: Any, interval: bool, level: float, budget: float
) -> dict[str, Any]:
    """`new` is the finished matrix for a fit from R, and the raw columns for a loaded rule."""
    learned, level = bare_rule(**rule) if isinstance(rule, dict) else learned_rule(rule), as_level(level)
    if isinstance(new, NamedMatrix):
        x = new.matrix
        learned.warn_of_far_rows(x)
    else:
        x = learned.locate(pd.DataFrame(new).pipe(lambda frame: frame.set_axis(frame.index + 1)))[0]
    arm = learned.arms_for(x, pd.Index(labels), learned.effect_of(x), budget)
    shapes = [one.shape for one in learned.contrasts]
    tables = [one.interval_table(x, None, level) for one in learned.contrasts if interval]
    if interval:
        warn_of_intervals(learned)
    return {
        "effect": [shape.effect_of(x) for shape in shapes],
        "score": [x @ shape.coef for shape in shapes if isinstance(shape, IndexShape)],
        "arm": np.where(np.isnan(x.sum(axis=1)), np.nan, arm),
        "tables": tables,
    }


def fitted(fit: Fit) -> dict[str, Any]:
    """Each row's outcome by the baseline and the effect. A control row takes the mean of every contrast's."""
    analysis = analysis_of(fit)
    totals, arm = np.zeros((3, analysis.study.n)), analysis.study.a
    for k, one in enumerate(analysis.contrasts, 1):
        study, estimate = one.study, one.estimate
        mean = estimate.baseline.fitted + study.a * estimate.fitted
        totals[:, (arm == 0) | (arm == k)] += [mean, study.y - mean, np.ones(study.n)]
    return {"fitted": totals[0] / totals[2], "residuals": totals[1] / totals[2]}


def picture(rule: Rule, level: float) -> dict[str, Any]:
    (learned,) = learned_rule(rule).contrasts
    label = f"effect on {learned.outcome}" if len(learned.outcome) <= LONGEST_LABEL else "effect"
    shape, words = learned.shape, {"label": label, "caution": learned.plot_caution}
    if learned.bands is None or not isinstance(shape, IndexShape):
        return words
    _, low, high = learned.bands.interval(shape, shape.grid, None, as_level(level))
    curve = pd.DataFrame({"score": shape.grid + shape.offset, "effect": shape.effect, "low": low, "high": high})
    return words | {"curve": curve, "ranges": np.reshape(shape.treated_ranges(), (-1, 2))}
