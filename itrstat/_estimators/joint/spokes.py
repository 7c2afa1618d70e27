"""For the estimators that take two arms: each arm is fitted against one hub, and the fits are put together."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.index.curve import GRID_POINTS
from itrstat._estimators.joint.arm_curves import ArmCurves


def with_own_indices(flat: ArmCurves, spokes: Mapping[int, Estimate], shares: Array) -> ArmCurves:
    """A term for each arm but the hub, less the arms' mean. A fold's constant effect is a level."""
    arms, levels, terms = np.eye(len(flat.levels)) - shares[:, None], np.zeros(len(flat.levels)), []
    for arm, spoke in spokes.items():
        if (index := spoke.index) is None:
            levels += arms[arm] * spoke.fitted[0]
            continue
        grid = index.curve.grid + (index.whitening.centre - flat.centre) @ index.loadings
        terms.append((index.loadings, grid, np.outer(arms[arm], index.curve.values)))
    if not terms:
        return replace(flat, levels=levels)
    coefs, grids, curves = map(np.array, zip(*terms, strict=True))
    return replace(flat, levels=levels, coefs=coefs, grids=grids, curves=curves)


def along_one_index(flat: ArmCurves, spokes: Mapping[int, Estimate], shares: Array) -> ArmCurves:
    """One term, on a grid that spans all the arms' own."""
    indices = {arm: spoke.index for arm, spoke in spokes.items()}
    ends = np.array([index.curve.grid[[0, -1]] for index in indices.values()])
    grid, curves = np.linspace(ends.min(), ends.max(), GRID_POINTS), np.zeros((len(flat.levels), GRID_POINTS))
    for arm, index in indices.items():
        curves[arm] = np.interp(grid, index.curve.grid, index.curve.values)
    return replace(flat, coefs=index.loadings[None], grids=grid[None], curves=(curves - shares @ curves)[None])
