"""Run work over many slices, at once or on dask. Only this package knows of dask's chunks."""
