"""Call the R code that the bridge shares with the R package: in the R that started this Python, or through rpy2."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from itrstat._base.errors import InputError

from ._session import RError, call, lock, named, numbers, start

# The R package puts a function of (name, arguments) here, for as long as it waits on Python.
host: dict[str, Callable[[str, dict[str, Any]], dict[str, Any]]] = {}


def start_r() -> None:
    """Raises DependencyError where R or rpy2 is missing."""
    if not host:
        with lock:
            start()


def ask_r(function: str, **arguments: Any) -> dict[str, Any]:
    """The function returns a named list. Numbers come back as arrays, text as lists, and raw vectors as bytes."""
    if host:
        return host["call"](function, arguments)
    with lock:
        return {name: from_vector(value) for name, value in named(call(function, **arguments)).items()}


def from_vector(vector: Any) -> Any:
    match vector.typeof.name:
        case "STRSXP":
            return list(vector)
        case "RAWSXP":
            return bytes(list(vector))
    return numbers(vector)


@dataclass
class RFunction:
    """A function of the user's, which R keeps under a key."""

    key: str
    arguments: tuple[str, ...]
    returns: str | None
    text: str
    packed: bytes = b""  # with all that it uses, once it has been sent to a worker

    @classmethod
    def of(cls, given: Any) -> "RFunction":
        """From its source, or from one of rpy2's objects."""
        try:
            return cls.described(ask_r("keep_function", given=given))
        except RError as error:
            raise InputError(f"The R function cannot be read: {error}") from error

    @classmethod
    def described(cls, found: dict[str, Any]) -> "RFunction":
        """From the answer of R's `keep_function`."""
        key, arguments, returns, text = (
            np.ravel(found[name]).tolist() for name in ("key", "arguments", "returns", "text")
        )
        return cls(key[0], tuple(arguments), returns[0] or None, text[0])

    def __getstate__(self) -> dict[str, Any]:
        self.packed = self.packed or bytes(ask_r("pack_function", key=self.key)["packed"])
        return vars(self)

    def load(self) -> None:
        if not ask_r("is_kept", key=self.key)["found"][0]:
            ask_r("restore_function", key=self.key, packed=self.packed)
