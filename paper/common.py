"""The command line and the output folder that the experiments share."""

import argparse
from pathlib import Path

import numpy as np
import xarray as xr

import xgmrf

NUS, KAPPAS = (0, 1), (1 / 5, 1 / 10, 1 / 20)


def parse(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small version, in seconds")
    parser.add_argument("--output", type=Path, default=Path("build"), help="folder for the results")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    return arguments


def simulate(nu, kappa, side, size, sigma=0, seed=0):
    """Complete square fields with tau = 1 and mu = 0, by circulant embedding."""
    model = xgmrf.Matern(nu, kappa=kappa, tau=1, sigma=sigma, mu=0)
    blank = xr.DataArray(np.zeros((side, side)), dims=("y", "x"))
    return blank.gmrf.simulate(model, size=size, rng=seed, conditional=False, method="partition")


def publish(table, path, digits=".4g"):
    print(table.to_string(float_format=lambda value: format(value, digits)))
    table.to_csv(path)
