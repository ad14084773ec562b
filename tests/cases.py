"""One small call for each route through the package: slices and stacks, on grids and points."""

from dataclasses import replace

import numpy as np
import xarray as xr
from fields import HELD, MOVING, draw, lasting, on_globe, smooth
from scattered import gauges, network


def with_covariates(field):
    maps = {f"c{k}": field.copy(data=smooth(field.shape, 1, k)) for k in (1, 2)}
    return field, {"covariates": xr.Dataset(maps)}


def with_an_empty_day(stack):
    return stack.where(stack.time != stack.time[2])


def with_a_new_place(period):
    """A cycle of four days has equal eigenvalues, and one of two days has only one phase."""
    points = network(days=12, count=20)
    points += np.cos(2 * np.pi * xr.DataArray(np.arange(12), dims="time") / period)
    points[:, 0] = np.nan
    return points, {"climatology": period, "resolution": 2, "where": points.x > -1}


CASES = {
    "slice": lambda: (HELD, draw(), {}),
    "covariates": lambda: (HELD, *with_covariates(draw())),
    "partition": lambda: (HELD, draw(), {"method": "partition"}),
    "tiles": lambda: (
        HELD,
        (both := with_covariates(draw(shape=(40, 50))))[0],
        both[1] | {"tile": 32},
    ),
    "strip": lambda: (HELD, draw(shape=(2, 1100)), {}),
    "periodic": lambda: (HELD, draw(), {"periodic": "x"}),
    "sphere": lambda: (HELD, on_globe(shape=(9, 12), step=30.0), {"sphere": True}),
    "stack": lambda: (MOVING, *with_covariates(with_an_empty_day(lasting()))),
    "periodic stack": lambda: (MOVING, lasting(), {"periodic": "x"}),
    "windows": lambda: (replace(MOVING, window=4), lasting((9, 8, 9)), {}),
    "learned stack": lambda: (replace(MOVING, learn=True), lasting(), {}),
    "few points": lambda: (HELD, gauges(gaps=5), {"covariates": "height", "resolution": 0.5}),
    "many points": lambda: (HELD, gauges(200, gaps=5), {"resolution": 2}),
    "network": lambda: (MOVING, network(), {"covariates": "height", "resolution": 2}),
    "large network": lambda: (MOVING, network(days=21, count=90), {"resolution": 1}),
    "calibrated slice": lambda: (HELD, draw(shape=(24, 30)), {"calibrate": True}),
    "calibrated stack": lambda: (MOVING, lasting(), {"calibrate": True}),
    "calibrated points": lambda: (HELD, gauges(200, gaps=5), {"resolution": 2, "calibrate": True}),
    "whole cycles": lambda: (HELD, *with_a_new_place(4)),
    "one phase": lambda: (HELD, *with_a_new_place(2)),
}


def results(case):
    model, data, keywords = CASES[case]()
    found = {
        "errors": data.gmrf.predict(model, **keywords)[f"{data.name}_standard_error"],
        "draws": data.gmrf.simulate(model, size=2, rng=0, **keywords),
    }
    if "calibrate" in keywords:  # It needs data, and its rehearsal has a seed of its own.
        checked = data.gmrf.cross_validate(model, holdout="blocks", **keywords)
        return found | {"hold-out": checked.standardized_residual}
    free = data.gmrf.simulate(model, size=2, rng=0, conditional=False, **keywords)
    return found | {"free draws": free}
