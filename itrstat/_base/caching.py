"""A cached property that threads do not queue for."""

import functools
import sys
from contextlib import nullcontext
from typing import TYPE_CHECKING

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """Python 3.11 holds one lock for all of a class's objects, so folds that run side by side would take turns."""

        def __init__(self, function):
            super().__init__(function)
            self.lock = nullcontext()
