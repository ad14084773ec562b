"""A `functools.cached_property` that threads need not take turns to compute."""

import functools
import sys
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar

Value = TypeVar("Value")


class cached_property(functools.cached_property[Value]):  # noqa: TID251
    """Python 3.11 holds one lock for all instances, so that only one slice could be factored."""

    def __init__(self, function: Callable[[Any], Value]) -> None:
        super().__init__(function)
        if sys.version_info < (3, 12):
            self.lock = nullcontext()
