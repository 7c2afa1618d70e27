"""Read what a learner returns, as effects or as arms."""

from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.errors import InputError
from itrstat._base.types import Array
from itrstat._compare.method import Answer, Training

RETURNS = ("effects", "arms")
INTERVAL_COLUMNS = ["estimate", "conf_low", "conf_high"]  # as `predict(new, interval=True)` has them


def read_answer(given: Any, returns: str | None, training: Training, rows: int) -> Answer:
    """Unless the learner says what it `returns`, values that could all be arms are arms: no effect is just those."""
    count, bounds = len(training.arms.every), None
    if isinstance(given, pd.DataFrame) and set(INTERVAL_COLUMNS) <= set(given) and count == 2:
        table = given[INTERVAL_COLUMNS].to_numpy(float)
        given, bounds, returns = table[:, 0], table[:, 1:], "effects"
    values = as_numbers(given, training)
    if values.ndim and len(values) == rows and np.isfinite(values).all():
        if returns != "effects" and values.size == rows and (arms := as_arms(values.ravel(), count)) is not None:
            return Answer(arms)
        if returns != "arms" and values.size == rows * (count - 1):
            if returns is None and np.array_equal(np.unique(values), np.arange(1, count + 1)):
                raise InputError(
                    f"The answers are the whole numbers from 1 to {count}. If they are arms, count them from 0, the "
                    'control. If they are effects, give the learner the attribute returns = "effects".'
                )
            return Answer.of_effects(values, training.settings, bounds)
    effects = "a finite effect" + (" for each arm but the control" if count > 2 else "")
    arm = "the number of its arm" if count > 2 else "True or False for treating"
    wanted = {"effects": effects, "arms": arm, None: f"{effects}, or {arm}"}[returns]
    raise InputError(f"predict must give each row {wanted}.")


def as_numbers(given: Any, training: Training) -> Array:
    """Text is read as the numbers that it spells, and otherwise as the arms' labels."""
    try:
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.asarray(given, dtype=object)
        is_text = values.ndim == 1 and all(isinstance(value, str) for value in values)
        return training.arms.decisions(values) if is_text else np.array(np.nan)


def as_arms(values: Array, count: int) -> Array | None:
    if np.isin(values, np.arange(count)).all():
        return values.astype(int)
    if count == 2 and np.isin(values, (-1, 1)).all():
        return (values > 0).astype(int)
    return None
