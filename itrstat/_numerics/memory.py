"""What one sweep of a fit made, kept for the next."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from itrstat._base.types import Array

T = TypeVar("T")


class Memory:
    """It holds only the last thing under each name."""

    def __init__(self) -> None:
        self.held = dict[str, tuple[Array, Any]]()

    def recall(self, name: str, given: Array, make: Callable[[], T]) -> T:
        """Make it again, unless it was last made from the same `given` numbers."""
        if name not in self.held or not np.array_equal(self.held[name][0], given):
            self.held.pop(name, None)
            self.held[name] = given, make()
        return self.held[name][1]
