"""How values cross between R and Python.

Only lists, strings and raw bytes do, because older reticulate cannot convert NumPy 2 arrays or
pandas 3 frames, and turns a logical NA into TRUE.
"""

import pickle
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.errors import EstimationError
from itrstat._base.types import Array
from itrstat._input.reader import NamedMatrix
from itrstat._working.study import ParametricModel
from itrstat.r_bridge._calls import RFunction


def decode(value: Any) -> Any:
    """Undo the R package's to_python()."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    given = {key: decode(item) for key, item in value.items()}
    match given.get("_kind"):
        case "numbers":
            return np.frombuffer(bytes(given["bytes"]), dtype="<f8") + 0.0  # adding quietens R's NA, a signalling NaN
        case "factor" | "text" as kind:
            codes = np.nan_to_num(given["codes"]).astype(int) - 1
            factor = pd.Categorical.from_codes(codes, given["levels"], ordered=bool(given.get("ordered")))
            return factor if kind == "factor" else np.asarray(factor, dtype=object)
        case "matrix":
            matrix = np.ascontiguousarray(given["values"].reshape(len(given["names"]), int(given["rows"])).T)
            uses = {name: columns.astype(int).tolist() for name, columns in (given.get("uses") or {}).items()}
            return NamedMatrix(matrix, tuple(given["names"]), given["label"], uses or None)
        case "mapping":
            return dict(zip(given["keys"], given["values"], strict=True))
        case "column":
            return pd.Series(given["values"], name=given["name"])
        case "pickled":
            return pickle.loads(bytes(given["bytes"]))
        case "parametric":
            return parametric_model(given)
        case "function":
            return RFunction.described(given)
        case "options":
            values = (bytes(value) if isinstance(value, bytearray) else value for value in given["values"])
            return dict(zip(given["keys"], values, strict=True))
    return given


def encode(value: Any) -> Any:
    """The form that the R package's from_python() reads."""
    if isinstance(value, pd.DataFrame):
        return {
            "_kind": "frame",
            "names": list(map(str, value.columns)),
            "columns": [encode(column.to_numpy()) for _, column in value.items()],
        }
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biuf":
            return {"_kind": "text", "values": [str(item) for item in value]}
        content = bytearray(value.astype("<f8").tobytes(order="F"))
        return {
            "_kind": "logical" if value.dtype.kind == "b" else "numbers",
            "bytes": content,
            "dim": list(value.shape),
        }
    if isinstance(value, bytes):
        return bytearray(value)
    if isinstance(value, dict):
        return {str(key): encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(encode, value))
    return value.item() if isinstance(value, np.generic) else value


def call_r(function: Callable[..., Any], *arguments: Any) -> Any:
    answer = function(*map(encode, arguments))
    if "failure" in answer:
        raise EstimationError(answer["failure"])
    return decode(answer["value"])


def parametric_model(given: dict[str, Any]) -> ParametricModel:
    def weights(x: Array, parameters: Array) -> Array:
        return np.squeeze(call_r(given["weights"], x, parameters).reshape(-1, len(x)).T)

    return ParametricModel(
        lambda x, parameters: call_r(given["mean"], x, parameters),
        given["start"],
        weights=weights if given.get("weights") else None,
    )
