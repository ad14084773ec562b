"""Arrays from the caller's layout to the row of places, and results back to the caller's."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import xarray as xr

from xgmrf._caching import cached_property
from xgmrf._types import Attributes
from xgmrf.errors import CovariateError, GridError, XgmrfError
from xgmrf.grids.decoding import FILL_ATTRIBUTES, as_numbers, decoded
from xgmrf.grids.matching import locate, renamed_like
from xgmrf.grids.point_grid import PLACE
from xgmrf.grids.recognition import is_grid_mapping
from xgmrf.grids.regridding import INTERPOLATED
from xgmrf.grids.series import ROW
from xgmrf.points.targets import Target
from xgmrf.points.times import Chosen, Rounding
from xgmrf.tables.arrays import Table
from xgmrf.tables.regrouping import Sizes, stacked
from xgmrf.tasks.chunks import common_chunks

Result = TypeVar("Result", xr.DataArray, xr.Dataset)
_LINKS = ("grid_mapping", "cell_measures")
_OF_PLACES = (*_LINKS, "coordinates")
_DECODED = ("scale_factor", "add_offset", "_Unsigned", *FILL_ATTRIBUTES)


def in_row(values: xr.Variable, sizes: Sizes) -> xr.Variable:
    """Lay a variable along the row of places, which these dimensions make up."""
    return stacked(values, sizes, PLACE)


def _beside(data: xr.DataArray, dims: Iterable[Hashable]) -> xr.Coordinates:
    """The coordinates that do not lie along these dimensions, or describe them."""
    coords = data.coords.to_dataset().drop_dims(dims, errors="ignore")
    return coords.drop_vars(
        [name for name in coords.coords if is_grid_mapping(coords[name])]
    ).coords


def _on_rows(
    other: object, like: xr.DataArray, sizes: Sizes, role: str, error: type[XgmrfError]
) -> xr.DataArray:
    """An argument that lies on the places of ``like``, decoded and in their order."""
    if not isinstance(other, xr.DataArray):
        raise error(f"{role} must be a DataArray; got {type(other).__name__}.")
    for dim in set(sizes) & set(other.dims):
        if dim in like.coords and dim in other.coords:
            ours, theirs = like[dim], other[dim]
            if not ours.variable.equals(theirs.variable):
                if ((found := locate(theirs, ours)) < 0).any():
                    raise error(
                        f"{role} is misaligned: it lacks {dim}={ours.values[found < 0][0]}. Select "
                        "or reindex it to match."
                    )
                other = other.isel({dim: found})
        elif other.sizes[dim] != sizes[dim]:
            raise error(
                f"{role} is misaligned: it has {other.sizes[dim]} places along {dim!r}, and there "
                f"are {sizes[dim]}. Select it as the points were selected."
            )
    values = decoded(as_numbers(other, role, error), role)
    attrs = {key: other.attrs[key] for key in {"units", INTERPOLATED} & set(other.attrs)}
    return xr.DataArray(values, _beside(other, sizes), name=other.name, attrs=attrs)


def along_places(
    other: object, like: xr.DataArray, sizes: Sizes, role: str, error: type[XgmrfError] = GridError
) -> xr.DataArray:
    """An argument that lies on the places of ``like``, decoded and in their row."""
    own = _on_rows(other, like, sizes, role, error)
    return xr.DataArray(in_row(own.variable, sizes), own.coords, name=own.name, attrs=own.attrs)


@dataclass(frozen=True)
class Layout:
    """``target`` is None unless the row goes on with its places."""

    table: Table
    target: Target | None
    rounding: Rounding | None
    chosen: Mapping[Hashable, Chosen]  # the slices that ``at`` asks for, along some dimensions
    matching: Rounding | None  # the slice at which each of the target's places is read

    @cached_property
    def da(self) -> xr.DataArray:
        """The values, by slice and place."""
        return self.table.da

    @property
    def sizes(self) -> dict[Hashable, int]:
        """The dimensions of the points' places."""
        return dict(self.table.rows.sites[0].y.sizes)

    @property
    def notes(self) -> Attributes:
        """Attributes that say how the points were moved in time and depth."""
        timing = self.rounding or self.matching
        return self.table.notes | (timing.notes if timing else {})

    @cached_property
    def slices(self) -> xr.DataArray:
        """A blank with the dimensions and the labels that the row has beside its places."""
        sizes = {dim: size for dim, size in self.da.sizes.items() if dim not in self.sizes}
        coords = {dim: self.da[dim].variable for dim in sizes if dim in self.da.coords}
        if rounding := self.rounding:
            sizes[rounding.dim], coords[rounding.dim] = rounding.labels.size, rounding.labels
        return xr.DataArray(np.broadcast_to(0.0, tuple(sizes.values())), coords, tuple(sizes))

    def at_points(self, other: object, role: str, *, covariate: bool = False) -> xr.DataArray:
        """Lay an argument that lies on the caller's rows along the row of places.

        A covariate that is constant at a station also holds at the times when that has no row.
        """
        error = CovariateError if covariate else GridError
        own = _on_rows(other, self.table.given, self.table.sizes, role, error)
        own = self.table.converted(own, describes=covariate)
        return along_places(own, self.da, self.sizes, role, error)

    def on_slices(
        self,
        other: xr.DataArray,
        role: str,
        error: type[XgmrfError] = GridError,
        *,
        only_chosen: bool = False,
    ) -> xr.DataArray:
        """Give an argument the data's times and levels. It may lack those that are not chosen."""
        slices = self.slices
        other = renamed_like(other, slices, [PLACE])
        for dim in set(other.dims) & set(other.coords) & set(slices.coords):
            ours, theirs = slices[dim], other[dim]
            if ours.variable.equals(theirs.variable):
                continue
            found, needed = locate(theirs, ours), np.arange(len(ours))
            if only_chosen and dim in self.chosen:
                needed, labels = self.chosen[dim]
                found[needed] = np.maximum(found[needed], locate(theirs, labels))
            if len(lacking := needed[found[needed] < 0]):
                raise error(
                    f"{role} is misaligned: it lacks {dim}={ours.values[lacking[0]]}. Select or "
                    "reindex it to match."
                )
            other = other.isel({dim: found.clip(0)}).assign_coords({dim: ours.variable})
        return other

    @property
    def count(self) -> int:
        """The number of points."""
        return int(np.prod(list(self.sizes.values())))

    def joined(self, own: xr.DataArray | float, beyond: xr.DataArray | float) -> xr.DataArray:
        """One array for the whole row, from its part at the points and its part at the target."""
        parts = [(own, self.count)]
        if self.target:
            parts.append((beyond, int(np.prod(list(self.target.sizes.values())))))
        arrays = [
            part
            if isinstance(part, xr.DataArray)
            else xr.DataArray(np.full(size, part), dims=PLACE)
            for part, size in parts
        ]
        arrays = list(xr.align(*arrays, join="inner", exclude=[PLACE], copy=False))
        others = {dim: n for array in arrays for dim, n in array.sizes.items() if dim != PLACE}
        chunks = _chunks_for(arrays, others)
        variables = []
        for array in arrays:
            variable = (
                array.variable
                if chunks is None
                else array.variable.chunk({dim: chunks.get(dim, -1) for dim in array.dims})
            )
            variable = variable.set_dims({**others, PLACE: array.sizes[PLACE]})
            variables.append(variable if chunks is None else variable.chunk(chunks))
        whole = xr.Variable.concat(variables, PLACE) if len(variables) > 1 else variables[0]
        whole = whole if chunks is None else whole.chunk({PLACE: -1})
        result = xr.DataArray(whole.set_dims([*others, ROW, PLACE]), name=arrays[0].name)
        for array in arrays[::-1]:
            result = result.assign_coords(array.coords).assign_attrs(array.attrs)
        return result

    def values(self) -> xr.DataArray:
        """The data in the row, with NaN at the target's places."""
        da, rounding = self.da, self.rounding
        own = along_places(da, da, self.sizes, "the values")
        if rounding:
            slices = xr.Variable([rounding.dim], np.arange(rounding.labels.size))
            members = xr.DataArray(slices == in_row(rounding.slots, self.sizes))
            own = own.drop_vars([rounding.dim], errors="ignore").where(members)
            own = own.assign_coords({rounding.dim: rounding.labels}).transpose(rounding.dim, ...)
        result = self.joined(own, np.nan)
        result.name = da.name
        # The values are decoded by now, but the range that they declare is in stored numbers.
        result.attrs = {k: v for k, v in da.attrs.items() if k not in (*_OF_PLACES, *_DECODED)}
        result.encoding = {k: v for k, v in da.encoding.items() if k not in _OF_PLACES}
        result.encoding |= {key: da.attrs[key] for key in _DECODED if key in da.attrs}
        return result

    def restored(self, result: Result) -> Result:
        """On the target's coordinates, or else on the points'."""
        if isinstance(result, xr.Dataset):
            return self._restored(result)
        return (
            self._restored(result.to_dataset(name="_"))["_"]
            .drop_vars([result.name], errors="ignore")
            .rename(result.name)
        )

    def _restored(self, result: xr.Dataset) -> xr.Dataset:
        positions = {dim: chosen.positions for dim, chosen in self.chosen.items()}
        result = result.isel({ROW: 0, **positions}, missing_dims="ignore")
        for dim, (_, asked) in self.chosen.items():
            if dim in result.dims:
                result = result.assign_coords({asked.name: (dim, asked.to_index(), asked.attrs)})
        levels = self.target.levels if self.target and self.table.notes else None
        if levels is not None and not levels.ndim:  # The profiles were read at its one level.
            result = result.squeeze([levels.name])
        if self.matching and self.target:
            result = _at_own_times(result, self.matching, self.target.sizes, self.count)
        like = self.target.template if self.target else self.da
        sizes = self.target.sizes if self.target else self.sizes
        if self.rounding and self.rounding.dim in sizes:  # A track's own time is its places'.
            result = result.rename({self.rounding.dim: f"nearest_{self.rounding.dim}"})
        if self.target and (taken := set(sizes) & set(result.dims)):
            raise GridError(
                f"the places of at= lie along {taken.pop()!r}, and the points have that dimension "
                "beside their places. Rename one."
            )
        variables = {}
        for name, values in result.variables.items():
            if PLACE not in values.dims:
                variables[name] = values
            elif not (self.target and values.dtype == bool):
                variables[name] = _linked_like(like, self._unrolled(values))
            elif name in result.data_vars:
                variables |= self._marks(name, values, {*sizes, *like.coords, *result.variables})
        restored = xr.Dataset(variables, attrs=result.attrs)
        restored = restored.set_coords(set(result.coords) & set(variables))
        for own in restored.data_vars.values():
            if words := own.attrs.get("ancillary_variables", "").split():
                own.attrs["ancillary_variables"] = " ".join(w for w in words if w in restored)
        labels = like.coords.to_dataset().copy(deep=True)
        labels = labels.drop_dims(set(labels.dims) - set(sizes))
        used = {*restored.variables, *restored.dims} - set(sizes)
        restored = restored.assign_coords(labels.drop_vars(used & set(labels.variables)).coords)
        return _without_loose_links(restored) if self.target else self.table.restored(restored)

    def _marks(
        self, name: Hashable, values: xr.Variable, taken: set[Hashable]
    ) -> dict[Hashable, xr.Variable]:
        """Only the points can be suspect, so their marks keep their dimensions, and the labels."""
        dims = {dim: f"data_{dim}" if dim in taken else dim for dim in self.sizes}
        sizes = {dims[dim]: size for dim, size in self.sizes.items()}
        found = {name: _out_of_row(values.isel({PLACE: slice(self.count)}), sizes)}
        for dim in set(dims) & set(self.da.coords):
            if (index := self.da[dim].to_index()).nlevels == 1:
                found[dims[dim]] = xr.Variable([dims[dim]], index.copy(), self.da[dim].attrs)
        return found

    def _unrolled(self, values: xr.Variable) -> xr.Variable:
        if self.target:
            return _out_of_row(values.isel({PLACE: slice(self.count, None)}), self.target.sizes)
        values = _out_of_row(values, self.sizes)
        return values.transpose(..., *self.da.dims, missing_dims="ignore")


def _at_own_times(result: xr.Dataset, matching: Rounding, sizes: Sizes, count: int) -> xr.Dataset:
    """Each of the target's places at its slice. What is not by place has no one time, and goes."""
    slots = np.concatenate([np.full(count, -1), in_row(matching.slots, sizes).values])
    times = xr.Variable([matching.dim], np.arange(result.sizes[matching.dim]))
    own = times == xr.Variable([PLACE], slots)
    maps = {
        name: values.where(own).sum([matching.dim], min_count=1, keep_attrs=True)
        for name, values in result.items()
        if PLACE in values.dims and values.dtype != bool
    }
    return result.drop_dims([matching.dim]).assign({k: v.variable for k, v in maps.items()})


def _linked_like(like: xr.DataArray, values: xr.Variable) -> xr.Variable:
    for given, own in ((like.attrs, values.attrs), (like.encoding, values.encoding)):
        own.update({link: given[link] for link in _LINKS if link in given})
    return values


def _without_loose_links(result: xr.Dataset) -> xr.Dataset:
    """Delete the CF attributes that name a variable which stayed behind in ``at``."""
    result = result.copy()
    for values in result.variables.values():
        for own in (values.attrs, values.encoding):
            for key in {*_LINKS, "bounds", "climatology"} & set(own):
                words = str(own[key]).replace(":", ": ").split()
                named = [w.rstrip(":") for w in words if key != "cell_measures" or ":" not in w]
                if not set(named) <= set(result.variables):
                    del own[key]
    return result


def _out_of_row(values: xr.Variable, sizes: Sizes) -> xr.Variable:
    result = values.unstack({PLACE: sizes}) if sizes else values.isel({PLACE: 0})
    result.attrs, result.encoding = dict(values.attrs), dict(values.encoding)
    return result


def _chunks_for(
    arrays: list[xr.DataArray], others: Sizes
) -> dict[Hashable, tuple[int, ...]] | None:
    """Along the other dimensions, cut finer where the target's places make a chunk too large."""
    if not (lazy := [array for array in arrays if array.chunks is not None]):
        return None
    first = lazy[0].variable.set_dims({**others, PLACE: lazy[0].sizes[PLACE]})
    copies = -(-sum(array.sizes[PLACE] for array in arrays) // first.sizes[PLACE])
    chunks = common_chunks([first], [PLACE], copies) or {}
    return {dim: own for dim, own in chunks.items() if dim != PLACE}
