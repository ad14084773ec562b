"""Read a gridded field at other places."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import GridError
from xgmrf.grids.code_warnings import screened_covariate
from xgmrf.grids.decoding import FILL_ATTRIBUTES, decoded
from xgmrf.grids.indices import Between, on_axis, on_mesh
from xgmrf.grids.recognition import SPHERICAL, is_grid_mapping
from xgmrf.grids.sites import Sites, all_sites, in_terms_of

# These describe the stored numbers or the field's own grid, and would mislead on the result.
_OUTDATED = {
    *FILL_ATTRIBUTES,
    *("scale_factor", "add_offset", "_Unsigned", "valid_range", "valid_min", "valid_max"),
    *("grid_mapping", "coordinates"),
}


@dataclass(frozen=True)
class Reading:
    """Which cells of a grid each place is read from."""

    dims: tuple[Hashable, Hashable]  # of the grid
    down: Between
    across: Between
    sizes: dict[Hashable, int]  # of the places

    @property
    def inside(self) -> xr.Variable:
        """Which places the grid covers."""
        covered = ~np.isnan(self.down.share + self.across.share)
        return xr.Variable(tuple(self.sizes), covered.reshape(tuple(self.sizes.values())))

    def of(self, field: xr.DataArray, role: str, *, nearest: bool = False) -> xr.DataArray:
        """The values of a field on that grid, as `read_at` describes them."""
        inside = self.inside.values.ravel()
        window, sides = {}, []
        for dim, (before, after, share) in zip(self.dims, (self.down, self.across), strict=True):
            used = np.concatenate([before[inside], after[inside]]) if inside.any() else before[:1]
            low, high = (int(used.min()), int(used.max())) if len(used) else (0, 0)
            window[dim] = slice(low, high + 1)  # Only this part need be read from a file.
            share = np.floor(share + 0.5) if nearest else share
            sides.append(Between(before.clip(low, high) - low, after.clip(low, high) - low, share))
        part = field.isel(window).transpose(..., *self.dims)
        if part.dtype.kind == "O":  # what reindexing or masking makes of booleans
            part = part.astype(float)
        data = screened_covariate(decoded(part, role), role).data
        shape = tuple(self.sizes.values())
        blend = _Blend(sides[0], sides[1], shape)
        if part.chunks is None:
            values = blend(data)
        else:
            lead = part.ndim - 2
            values = data.rechunk({lead: -1, lead + 1: -1}).map_blocks(
                blend,
                drop_axis=(lead, lead + 1),
                new_axis=range(lead, lead + len(shape)),
                chunks=(*data.chunks[:lead], *shape),
                meta=np.empty((0,) * (lead + len(shape))),
            )
        coords = {
            name: c.variable
            for name, c in field.coords.items()
            if not (set(c.dims) & set(self.dims) or is_grid_mapping(c) or name in self.sizes)
        }
        attrs = {name: value for name, value in field.attrs.items() if name not in _OUTDATED}
        result = xr.DataArray(values, coords, (*part.dims[:-2], *self.sizes), attrs=attrs)
        result.name = field.name
        return result


@dataclass(frozen=True)
class _Blend:
    down: Between
    across: Between
    shape: tuple[int, ...]

    def __call__(self, values: Array) -> Array:
        down, across, lead = self.down, self.across, values.shape[:-2]
        corners = [
            (rows, columns, y_weight * x_weight)
            for rows, y_weight in ((down.before, 1 - down.share), (down.after, down.share))
            for columns, x_weight in (
                (across.before, 1 - across.share),
                (across.after, across.share),
            )
        ]
        result = np.empty((*lead, len(down.share)))
        with np.errstate(invalid="ignore"):
            for index in np.ndindex(lead):  # A slice at a time needs little memory.
                total, weights = np.zeros((2, len(down.share)))
                for rows, columns, weight in corners:
                    corner = values[index][rows, columns].astype(float)
                    counts = (weight > 0) & ~np.isnan(corner)
                    total += np.where(counts, weight * corner, 0)
                    weights += np.where(counts, weight, 0)
                result[index] = total / weights
        return result.reshape(lead + self.shape)


def read_at(
    field: xr.DataArray, places: Sequence[Sites], role: str, *, nearest: bool = False
) -> xr.DataArray:
    """The decoded field at the places, whose dimensions replace those of its grid and come last.

    ``places`` are descriptions of the same elements. Values are bilinear over those of the four
    cells round a place that are not NaN, or are the ``nearest`` cell's. They are NaN more than half
    a cell beyond the outer centres. Dask stays lazy.
    """
    return reading_at(field, places, role).of(field, role, nearest=nearest)


def reading_at(field: xr.DataArray, places: Sequence[Sites], role: str) -> Reading:
    """Find the places on the field's grid."""
    frame, sites = _related(field, places, role)
    y, x = (field.coords[name] for name in frame.names)
    spherical = frame.kind in SPHERICAL
    if y.ndim == 1:
        dims = y.dims[0], x.dims[0]
        down = on_axis(frame.y.isel({dims[1]: 0}).values, sites.flat[0])
        across = on_axis(frame.x.isel({dims[0]: 0}).values, sites.flat[1], longitude=spherical)
    else:
        dims = frame.dims[0], frame.dims[1]
        centers = np.stack([frame.y.values, frame.x.values])
        down, across = on_mesh(centers, sites.flat, spherical=spherical)
    if shared := [dim for dim in sites.dims if dim in field.dims and dim not in dims]:
        raise GridError(
            f"{role} varies along {shared[0]!r}, and so do the places at which it is read. Select "
            f"one slice of it, as with .isel({shared[0]}=0, drop=True)."
        )
    return Reading(dims, down, across, dict(sites.y.sizes))


def _related(field: xr.DataArray, places: Sequence[Sites], role: str) -> tuple[Sites, Sites]:
    """A description of the field's cells, and the places in the same terms."""
    frames = [sites for sites in all_sites(field) if len(sites.dims) == 2]
    if not frames or not field.size:
        raise GridError(
            f"{role} cannot be interpolated: no coordinates place its dimensions {field.dims} on "
            "a grid. Give it latitude and longitude, or y and x, with .assign_coords()."
        )
    if not places:
        raise GridError(
            f"{role} cannot be interpolated: the data have no coordinates that say where they are. "
            "Give them latitude and longitude, or y and x, with .assign_coords()."
        )
    # Two planes that nothing ties to the globe are taken to be the same one only as a last resort.
    tied = [[sites for sites in each if _on_globe(sites)] for each in (frames, places)]
    for own, theirs in (tied, (frames, places)):
        for frame in own:
            if (sites := in_terms_of(frame, theirs)) is not None:
                return frame, sites
    raise GridError(
        f"{role} cannot be interpolated: its coordinates {frames[0].names} are {frames[0].kind}, "
        f"the data's {places[0].names} are {places[0].kind}, and no grid mapping that can be read "
        "relates them. Give both latitude and longitude, or attach the grid mapping as a "
        "coordinate, as open_dataset(decode_coords='all') does."
    )


def _on_globe(sites: Sites) -> bool:
    return sites.kind == "geographic" or (sites.kind != "plain" and bool(sites.mapping))
