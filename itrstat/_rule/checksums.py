"""A saved rule's checksum is of its values, so that reformatting the file does no harm."""

import hashlib
import json
from collections.abc import Callable
from typing import Any

from itrstat._base.arguments import is_number


def digest(body: Any) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def respelled(value: Any, spell: Callable[[Any], Any]) -> Any:
    """The same document with `spell` applied to each number."""
    if isinstance(value, dict):
        return {key: respelled(item, spell) for key, item in value.items()}
    if isinstance(value, list):
        return [respelled(item, spell) for item in value]
    return spell(value) if is_number(value) else value


def checksum(body: Any) -> str:
    """1, 1.0 and 1e0 count alike, as do 0 and -0, because JSON tools rewrite one as another."""
    return digest(respelled(body, lambda number: float(number) + 0.0))
