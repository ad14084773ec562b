"""Run some work over the slices of a job, at once or as dask tasks."""
