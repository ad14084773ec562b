"""Undo the ragged arrays of CF's discrete sampling geometries."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import GridError
from xgmrf.grids.decoding import decoded


def unragged(ds: xr.Dataset) -> xr.Dataset:
    """Repeat what each station or profile has once at each of its observations.

    Space that the file only reserves (CF 9.3.3 and 9.3.4) gets missing coordinates.
    """
    # Profiles are dealt to stations before observations are dealt to profiles.
    for key in ("instance_dimension", "sample_dimension"):
        for name, links in ds.variables.items():
            if links.ndim == 1 and (other := links.attrs.get(key)) in ds.dims:
                numbers = decoded(ds[name]).values.astype(float)
                if key == "sample_dimension":
                    instance, dim = links.dims[0], other
                    owners = _from_counts(numbers, ds, dim)
                else:
                    instance, dim = other, links.dims[0]
                    owners = np.nan_to_num(numbers, nan=-1).astype(int)
                if len(owners) != ds.sizes[dim] or owners.max(initial=0) >= ds.sizes[instance]:
                    raise GridError(
                        f"{name!r} does not say whose each of the {ds.sizes[dim]:,} observations "
                        "is. A selection of a ragged array spoils that: pass the whole file."
                    )
                return unragged(_dealt(ds.drop_vars([name]), instance, xr.Variable([dim], owners)))
    return ds


def _from_counts(counts: Array, ds: xr.Dataset, dim: Hashable) -> Array:
    owners = np.repeat(np.arange(len(counts)), np.nan_to_num(counts).clip(0).astype(int))
    beyond = ds.isel({dim: slice(len(owners), None)})
    measured = [v for v in beyond.values() if dim in v.dims and v.dtype.kind == "f"]
    if len(owners) > ds.sizes[dim] or any(decoded(v).notnull().any() for v in measured):
        return owners
    return np.pad(owners, (0, ds.sizes[dim] - len(owners)), constant_values=-1)


def _dealt(ds: xr.Dataset, instance: Hashable, owners: xr.Variable) -> xr.Dataset:
    own = {name: v for name, v in ds.variables.items() if instance in v.dims}
    dealt = {}
    for name, values in own.items():
        values = values.to_base_variable().isel({instance: owners.clip(0)})
        if values.dtype.kind in "fM" and (owners < 0).any():
            values = values.copy(data=values.where(owners >= 0).data)
        dealt[name] = values
    return ds.drop_vars(own).assign_coords(dealt)
