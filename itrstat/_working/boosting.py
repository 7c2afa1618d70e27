"""Cross-fitted boosted trees, grown by LightGBM and kept as plain data."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from itrstat._base.errors import DependencyError, needs_extra
from itrstat._base.types import Array
from itrstat._numerics.pooling import POOL, pooled_means
from itrstat._numerics.threads import in_threads, some_rows
from itrstat._numerics.trees import Trees

LEAST_IN_LEAF = 20  # LightGBM's default, which also keeps a saved leaf from being one patient's
MOST_CUTS = 63  # 64 bins are quick to search
CUT_ROWS = 50_000  # ample to place that many cuts
MOST_ROUNDS, ROUNDS_AT_ONCE, PATIENCE = 600, 10, 30  # early stopping; checked by the part `acic` of the benchmarks
LEAST_PROGRESS = 2e-4  # as a share of the loss; less is within the noise of the folds
# Small trees, for interactions of low order, at LightGBM's default rate. The rest makes runs repeatable and quiet.
PARAMETERS = {
    "num_leaves": 8,
    "min_data_in_leaf": LEAST_IN_LEAF,
    "learning_rate": 0.1,
    "boost_from_average": False,
    "min_data_in_bin": 1,
    "feature_pre_filter": False,
    "metric": "None",
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}


class Boosted(NamedTuple):
    out_of_fold: Array
    trees: Callable[[], list[Trees]]  # gives one set for each fold, grown without it


def import_lightgbm() -> Any:
    try:
        import lightgbm
    except ImportError as error:
        raise needs_extra('method="flexible"', "lightgbm", "flexible") from error
    except OSError as error:
        raise DependencyError(
            f"LightGBM is installed, but cannot be loaded: {error}. It needs OpenMP, which is the package libgomp1 "
            "on Debian and Ubuntu, and libomp in Homebrew."
        ) from error
    return lightgbm


def cut_points(column: Array) -> Array:
    """Where trees may split. Each point is a mean over neighbouring patients, so none is a patient's own value."""
    ordered = np.sort(column[some_rows(len(column), CUT_ROWS)])
    steps = np.flatnonzero(np.diff(ordered) > 0) + 1
    if len(steps) > MOST_CUTS:
        wanted = np.linspace(0, len(ordered), min(MOST_CUTS, len(ordered) // POOL) + 2)[1:-1]
        steps = np.unique(steps[np.minimum(np.searchsorted(steps, wanted), len(steps) - 1)])
    half = POOL // 2
    steps = steps[(steps >= half) & (steps <= len(ordered) - half)]
    return np.unique(pooled_means(ordered[steps + np.arange(-half, half)[:, None]]))


class Booster:
    """Boosts any target on one matrix of covariates, with one set of folds."""

    def __init__(self, x: Array, folds: Array) -> None:
        self.lightgbm, self.x = import_lightgbm(), x
        self.cuts = [cut_points(column) for column in x.T]
        self.codes = np.column_stack([np.searchsorted(*pair) for pair in zip(self.cuts, x.T, strict=True)]).astype(
            np.float32
        )
        self.held = [folds == fold for fold in np.unique(folds)]
        self.binned: dict[int, Any] = {}  # each fold's training rows, which every target shares

    def fit(self, target: Array, weights: Array, logit: Array | None = None) -> Boosted:
        """Least squares; or, from a starting `logit`, the likelihood of a 0/1 target.

        All folds stop at the round with the least out-of-fold loss.
        """
        scale = 1.0 if logit is not None else np.sqrt(weights @ target**2 / weights.sum()) or 1.0
        target, weights = target / scale, weights / weights.mean()
        parameters = PARAMETERS | {"objective": "regression" if logit is None else "binary"}

        def start(fold: int) -> Any:
            rows = ~self.held[fold]
            if fold not in self.binned:
                self.binned[fold] = self.lightgbm.Dataset(self.codes[rows], params=PARAMETERS).construct()
            # Not by `set_weight`, which would take equal weights to mean that the last ones stay.
            data = self.binned[fold].set_field("label", target[rows]).set_field("weight", weights[rows])
            return self.lightgbm.Booster(
                parameters, data.set_field("init_score", None if logit is None else logit[rows])
            )

        def loss(fitted: Array) -> float:
            if logit is None:
                return weights @ (target - fitted) ** 2
            return weights @ (np.logaddexp(0, logit + fitted) - target * (logit + fitted))

        def advance(fold: int) -> Array:
            model, first = models[fold], models[fold].current_iteration()
            if any(model.update() for _ in range(ROUNDS_AT_ONCE)) and model.current_iteration() <= first:
                return np.zeros(self.held[fold].sum())  # no split is left to make
            return model.predict(self.codes[self.held[fold]], start_iteration=first, raw_score=True, num_threads=1)

        models, fitted = list(in_threads(start, range(len(self.held)), self.codes.size)), np.zeros(len(target))
        best, best_rounds, best_fitted, rounds = loss(fitted), 0, fitted.copy(), 0
        while rounds < min(best_rounds + PATIENCE, MOST_ROUNDS) and any(map(len, self.cuts)):
            for held, step in zip(self.held, in_threads(advance, range(len(models)), self.codes.size), strict=True):
                fitted[held] += step
            rounds += ROUNDS_AT_ONCE
            if (now := loss(fitted)) < best * (1 - LEAST_PROGRESS):
                best, best_rounds, best_fitted = now, rounds, fitted.copy()
        return Boosted(scale * best_fitted, lambda: [self.plain(model, best_rounds, scale) for model in models])

    def plain(self, model: Any, rounds: int, scale: float) -> Trees:
        """LightGBM only estimates a leaf's rows from their weights, so a split with too few on a side is undone."""
        roots, column, below, value = list[int](), list[int](), list[int](), list[float]()
        for tree in model.dump_model(num_iteration=rounds)["tree_info"] if rounds else []:
            roots.append(len(column))
            nodes = [tree["tree_structure"]]
            for node in nodes:  # which grows as the tree is walked, level by level
                children = [node[side] for side in ("left_child", "right_child") if side in node]
                if children and min(c.get("leaf_count", c.get("internal_count")) for c in children) >= LEAST_IN_LEAF:
                    column.append(node["split_feature"])
                    below.append(roots[-1] + len(nodes))
                    value.append(self.cuts[column[-1]][int(node["threshold"])])
                    nodes += children
                else:
                    column.append(-1)
                    below.append(0)
                    value.append(scale * node.get("leaf_value", node.get("internal_value")))
        whole = partial(np.array, dtype=np.intp)
        return Trees(roots=whole(roots), column=whole(column), below=whole(below), value=np.array(value))
