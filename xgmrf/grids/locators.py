"""Find the variables that say where things are, and pair each y with its x."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import xarray as xr

from xgmrf.grids.recognition import SPHERICAL, X, Y, kind_of, marked_by_attributes, marked_by_name
from xgmrf.grids.spellings import axis_name

# The evidence that a variable is a coordinate, strongest first.
DECLARED, USUAL, SPELT, QUALIFIED, MISMATCHED = range(5)


class Locator(NamedTuple):
    """A variable that gives places along one axis."""

    values: xr.DataArray
    kind: str  # as in `Sites`
    rank: int
    qualifiers: frozenset[str]  # the other words of its name


class Pair(NamedTuple):
    """A y and an x that share their dimensions."""

    y: xr.DataArray
    x: xr.DataArray
    kind: str
    rank: int


def read_locator(values: xr.DataArray, axis: int, mapping: dict[Hashable, Any]) -> Locator | None:
    """Read a variable as y (axis 0) or x (axis 1), or return None if nothing says that it is."""
    if values.dtype.kind not in "iuf" or marked_by_attributes(values, 1 - axis):
        return None
    listed = values
    if not values.ndim and kind_of(values, axis, {}) == "plain":
        listed = values.expand_dims("_place")  # A grid mapping holds for one place too.
    name = axis_name(values.name, axis)
    words = name.qualifiers if name else frozenset()
    if (declared := marked_by_attributes(values, axis)) or marked_by_name(values, axis):
        kind = kind_of(listed, axis, mapping)
        return Locator(values, kind, DECLARED if declared else USUAL, words)
    if name is None:
        return None
    kind = "geographic" if name.is_angle else kind_of(listed.rename("yx"[axis]), axis, mapping)
    return Locator(values, kind, QUALIFIED if words else SPELT, words)


def locators(
    variables: Iterable[xr.DataArray], axis: int, mapping: dict[Hashable, Any]
) -> list[Locator]:
    """Return all that may give places along this axis, the surest first."""
    found = [own for values in variables if (own := read_locator(values, axis, mapping))]
    return sorted(found, key=lambda own: (own.rank, len(str(own.values.name))))


def place_pairs(variables: Iterable[xr.DataArray], mapping: dict[Hashable, Any]) -> list[Pair]:
    """Return the pairs of coordinates, without those that better evidence rules out."""
    variables = list(variables)
    ys, xs = (locators(variables, axis, mapping) for axis in (Y, X))
    pairs = [
        Pair(y.values, x.values, y.kind, _rank_of_pair(y, x))
        for y in ys
        for x in xs
        if (y.kind in SPHERICAL) == (x.kind in SPHERICAL)
        and set(y.values.dims) == set(x.values.dims)
        and y.values.name != x.values.name
    ]
    return [own for own in pairs if not any(_rules_out(other, own) for other in pairs)]


def _rank_of_pair(y: Locator, x: Locator) -> int:
    rank = max(y.rank, x.rank)
    return rank if y.qualifiers == x.qualifiers else MISMATCHED if rank > USUAL else USUAL


def _rules_out(other: Pair, own: Pair) -> bool:
    """Whether ``own`` is more likely a pair of measurements, as ``wind_y`` and ``wind_x`` are."""
    if own.rank <= USUAL or not set(own.y.dims) & set(other.y.dims):
        return False
    if (own.kind in SPHERICAL) == (other.kind in SPHERICAL):
        return other.rank < own.rank
    return own.kind not in SPHERICAL and own.rank >= QUALIFIED


def locating_names(ds: xr.Dataset) -> list[Hashable]:
    """Return the names of the variables that are coordinates of place, declared so or not."""
    variables = [ds[name] for name in ds.variables]
    paired = [own for pair in place_pairs(variables, {}) for own in (pair.y, pair.x)]
    placed = {dim for own in paired for dim in own.dims}
    alone = [
        own.values
        for axis in (Y, X)
        for own in locators(variables, axis, {})
        if own.rank <= USUAL or (own.values.ndim == 1 and not placed & set(own.values.dims))
    ]
    return [own.name for own in (*paired, *alone)]
