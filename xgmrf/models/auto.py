"""A stand-in for whichever model suits the data."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from xgmrf.errors import ModelError
from xgmrf.models.base import Model


@dataclass(frozen=True)
class Auto(Model):
    """Let the data choose the model.

    It takes `SpaceTime` for a stack whose slices inform each other, `ThreeRange` for a field that
    is smoother than `TwoRange` allows, and the sphere where that fits better. For a stack
    it learns the slices and takes out a daily or yearly cycle, where these help. It calibrates the
    standard errors, and keeps to a declared valid range. It guesses no barrier and no transform,
    and warns of missed clouds and spoilt scenes but leaves them in.
    A keyword that you give, such as ``sphere=False`` or ``calibrate=False``, stands.

    The attribute ``xgmrf_auto`` of a result or a fit holds the arguments that repeat the choice.
    Each variable and band gets its own. Choosing reads data at once, even of a lazy array: a few
    slices, or the whole record if those have no gaps that time would fill, or if it is long enough
    to have a cycle.
    """

    def saved_attributes(self) -> dict[Hashable, Any]:
        raise ModelError("Auto is never saved itself; its fit holds the model that it chose.")

    @classmethod
    def from_saved(cls, attrs: Mapping[Hashable, Any]) -> Model:
        raise KeyError(cls.__name__)
