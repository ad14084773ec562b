"""Where the places of one call lie: the points', those of ``at``, and the lattice under them."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Array, Attributes, Periodic
from xgmrf.errors import DataError, GridError, ModelError
from xgmrf.grids.interpolation import read_at
from xgmrf.grids.point_grid import PointGrid
from xgmrf.grids.reading import PeriodicOption, wrapping
from xgmrf.grids.recognition import SPHERICAL, X, Y
from xgmrf.grids.sites import Sites, in_terms_of
from xgmrf.lattice.neighbors import bounding_box
from xgmrf.linalg.memory import require_memory
from xgmrf.points.given_steps import read_steps
from xgmrf.points.lattice import Lattice, lattice_for, near
from xgmrf.points.plausibility import require_alike
from xgmrf.points.regular import regular_target
from xgmrf.points.remoteness import warn_if_remote, without_strays
from xgmrf.points.room import (
    require_countable,
    require_room_for_maps,
    require_room_for_places,
    slices_at_once,
)
from xgmrf.points.targets import Target, unrelated
from xgmrf.tables.finding import require_possible

_DETOUR = 0.25  # of the points' extent: how far beyond them a way round a barrier may lead


class Keywords(NamedTuple):
    """The keywords of a call that bear on the lattice."""

    at: object  # a `Target`, a step, or None
    resolution: object
    periodic: PeriodicOption
    sphere: object


class Survey(NamedTuple):
    """``frame`` is the pair of the points' coordinates that the lattice is in."""

    frame: Sites
    target: Target | None
    places: Sites | None  # the target's, in those coordinates
    lattice: Lattice
    slices: int  # that will be in memory together

    def grid(self, barrier: xr.DataArray | None, notes: Attributes, *, filling: bool) -> PointGrid:
        """The target's places are part of it only for ``filling``."""
        lattice, places, walls = self.lattice, self.frame.flat, None
        count = places.shape[1]
        notes = {"xgmrf_resolution": lattice.steps, "xgmrf_moved": _moved(lattice, places)} | notes
        if barrier is not None:
            lattice = _with_detours(lattice, barrier)
        if filling and self.target and self.places:
            require_room_for_maps(self.target, self.slices)
            targets = without_strays(self.lattice, self.places.flat)
            warn_if_remote(self.lattice, targets)
            lattice, places = lattice.reaching(targets), np.hstack([places, targets])
        rows, columns = lattice.sizes.tolist()
        remedy = f"Pass a coarser resolution=, in {self.frame.units or 'coordinate units'}."
        require_memory(400 * rows * columns, f"A lattice of {rows:,} by {columns:,} cells", remedy)
        if barrier is not None:
            walls = _on_nodes(lattice, barrier) == 1
        return PointGrid.on(lattice.grid, lattice.positions(places), count, walls, notes)


def surveyed(
    da: xr.DataArray, sites: Sequence[Sites], given: Keywords, fitted: Attributes
) -> Survey:
    """``fitted`` has the attributes of a fit, if the model is one."""
    at, target, places = given.at, None, None
    frames = _usable_frames(sites, given, fitted)
    frame = frames[0]
    if isinstance(at, Target):
        target = at
        require_room_for_places(target)
        related = ((own, in_terms_of(own, target.sites)) for own in frames)
        frame, places = next((pair for pair in related if pair[1]), (frame, None))
        if places is None:
            raise unrelated(frames, target)
        require_possible(places, "at= has")
    require_possible(frame, "the points have")

    lattice = lattice_for(frame, _steps(frame, given, fitted), _wraps(frame, given, fitted))
    if not fitted:
        _require_several_cells(lattice)

    if target and places:
        known = (
            not math.isnan(target.sites[0].metres + frame.metres)
            or places.kind != target.sites[0].kind
        )
        require_alike(frame, places, lattice, units_known=known)
    elif at is not None:
        target = regular_target(da, lattice, _given_steps(frame, at, "at"))
        places = target.sites[0]
    return Survey(frame, target, places, lattice, slices_at_once(da, frame, target))


def _given_steps(frame: Sites, given: object, keyword: str) -> Array:
    steps = read_steps(given, keyword, frame)
    require_countable(frame, steps, keyword)
    return steps


def _steps(frame: Sites, given: Keywords, fitted: Attributes) -> Array | None:
    """Those of the keyword, or else of the fit; None leaves them to the points."""
    if given.resolution is not None:
        return _given_steps(frame, given.resolution, "resolution")
    if not fitted:
        return None
    conversion = np.nan_to_num(np.array(fitted["grid_metres"], float) / frame.metres, nan=1)
    return np.asarray(np.array(fitted["grid_spacing"], float) * conversion)


def _wraps(frame: Sites, given: Keywords, fitted: Attributes) -> Periodic | None:
    """The same for which axes wrap round."""
    if given.periodic is not None:
        down, across = wrapping(given.periodic, frame.names)
    elif fitted and (frame.kind in SPHERICAL or "points" in fitted):
        down, across = fitted["periodic"]
    else:
        return None
    return bool(down), bool(across)


def _require_several_cells(lattice: Lattice) -> None:
    if (lattice.sizes > 3).any():
        return
    # Not by their positions, which a wide step rounds all to one node.
    places = lattice.frame.flat[:, np.isfinite(lattice.frame.flat).all(axis=0)]
    spans = np.ptp(places, axis=1)
    if lattice.spherical:
        spans[X] = np.ptp(near(places[X], lattice.center[X]))
    if spans.any() and (spans < lattice.steps).all():
        units = lattice.frame.units or "the units of their coordinates"
        raise GridError(
            f"resolution= is {lattice.steps.max():g}, in {units}, and all the points lie within "
            "one step. Pass a finer one, or leave it out."
        )


def _usable_frames(sites: Sequence[Sites], given: Keywords, fitted: Attributes) -> list[Sites]:
    """A fit keeps to its own kind of coordinates, and the sphere needs angles."""
    if not fitted:
        sphere = given.sphere
        on_globe = any(sphere) if isinstance(sphere, list | tuple) else bool(sphere)
        return sorted(sites, key=lambda own: on_globe and own.kind not in SPHERICAL)
    names: tuple[Hashable, Hashable] = fitted["y_dim"], fitted["x_dim"]
    if "points" in fitted:
        angles = fitted["points"] in SPHERICAL
        frames = [own for own in sites if (own.kind in SPHERICAL) == angles]
    else:
        frames = [own for own in sites if own.names == names]
    if not frames or not np.isfinite(np.array(fitted["grid_spacing"], float)).all():
        raise ModelError(
            f"the fit was made in the coordinates {names}, and these points have "
            f"{sites[0].names}. Its parameters are per cell and do not carry over; fit the points."
        )
    return sorted(frames, key=lambda own: own.names != names)


def _moved(lattice: Lattice, places: Array) -> str:
    """How far the points are from their cells, in words."""
    places = places[:, np.isfinite(places).all(axis=0)]
    positions = lattice.positions(places)
    nearest = np.floor(positions + 0.5)
    nearest[Y] = nearest[Y] if lattice.periodic[Y] else nearest[Y].clip(0, lattice.sizes[Y] - 1)
    down, across = (positions - nearest) * lattice.steps[:, None]
    distances, units = np.hypot(down, across), lattice.cells.units
    if lattice.spherical:
        degree = lattice.cells.size[Y] / lattice.steps[Y]
        distances = degree * np.hypot(down, across * np.cos(np.radians(places[Y])))
    return (
        f"each point to its nearest cell, by {distances.mean():.3g} {units} on average and "
        f"{distances.max():.3g} at most"
    )


def _on_nodes(lattice: Lattice, barrier: xr.DataArray) -> Array:
    """The barrier at each node; NaN where it does not reach."""
    y, x = np.meshgrid(lattice.nodes(Y), lattice.nodes(X), indexing="ij")
    dims = "_node_y", "_node_x"
    nodes = replace(lattice.frame, y=xr.Variable(dims, y), x=xr.Variable(dims, x))
    found = read_at(barrier, [nodes], "barrier=", nearest=True)
    if extra := [dim for dim in found.dims if dim not in dims and found.sizes[dim] > 1]:
        raise GridError(f"a barrier among points cannot change along {extra}. Choose one map.")
    values = found.transpose(..., *dims).values.reshape(y.shape)
    if not (np.isin(values, (0, 1)) | np.isnan(values)).all():
        raise DataError(
            "barrier= must be boolean, or hold only 0 and 1. Compare it with something, as in "
            "mask > 0."
        )
    return values


def _with_detours(lattice: Lattice, barrier: xr.DataArray) -> Lattice:
    """Grown a little over the barrier's map, since the way round it may leave the points' box."""
    margin = _DETOUR * lattice.sizes.max()
    wide = lattice.covering(np.stack([np.full(2, -margin), lattice.sizes - 1 + margin], axis=1))
    if not (known := np.isfinite(_on_nodes(wide, barrier))).any():
        raise GridError("barrier= covers none of the points. Check its coordinates.")
    ends = np.array([(part.start, part.stop - 1) for part in bounding_box(known, (False, False))])
    return lattice.covering(ends + ((wide.start - lattice.start) / lattice.steps).round()[:, None])
