"""A seed gives the same draws and standard errors, whatever is left to a machine to choose."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import xarray as xr
from fields import HELD, MOVING, assert_close, draw, lasting, on_globe, smooth
from scattered import gauges, network
from scipy.stats import ortho_group

from xgmrf.engines import few_cells
from xgmrf.lattice import ladder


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


def forget_decompositions():
    for cached in (
        ladder.framed_axis,
        ladder.folded_axis,
        ladder._widest_ladder,
        few_cells._shared_lags,
    ):
        cached.cache_clear()


@pytest.fixture
def change_machine(monkeypatch):
    """Once called, decompositions have other signs, other bases for ties, and other rounding."""
    rng = np.random.default_rng(0)

    def turn(values):
        """A random orthogonal matrix that commutes with the diagonal one of these values."""
        if values.ndim > 1:
            return np.array([turn(own) for own in values])
        apart = np.abs(np.diff(values)) > 1e-13 * np.abs(values[1:])
        sizes = [len(tied) for tied in np.split(values, np.flatnonzero(apart) + 1)]
        blocks = [ortho_group.rvs(n, random_state=rng) if n > 1 else np.eye(n) for n in sizes]
        signs = rng.choice([-1, 1], len(values)) if len(values) > 1 else -1
        return scipy.linalg.block_diag(*blocks) * signs

    def eigh(solve):
        def other(*given, **keywords):
            values, vectors = solve(*given, **keywords)
            return values, vectors @ turn(values) * rng.normal(1, 1e-15, vectors.shape)

        return other

    def svd(matrix, solve=np.linalg.svd, **keywords):
        left, values, right = solve(matrix, **keywords)
        return left @ (both := turn(values)), values, both.T @ right

    def qr(matrix, mode="reduced", solve=np.linalg.qr):
        signs, found = rng.choice([-1, 1], (min(matrix.shape), 1)), solve(matrix, mode)
        return signs * found if mode == "r" else (found.Q * signs.T, signs * found.R)

    def hessenberg(matrix):
        signs = rng.choice([-1, 1], len(matrix))
        return scipy.linalg.hessenberg(matrix) * np.outer(signs, signs)

    def argsort(values, axis=-1, kind=None, sort=np.argsort, **keywords):
        """Unless it is stable, the order of ties depends on the processor's vector instructions."""
        if kind or keywords or np.ndim(values) != 1:
            return sort(values, axis, kind, **keywords)
        return len(values) - 1 - sort(np.asarray(values)[::-1], kind="stable")

    def arctan2(y, x, exact=np.arctan2):
        """Its last bit depends on those instructions too."""
        return exact(y, x) * rng.normal(1, 2e-16, np.shape(y))

    def change():
        monkeypatch.setattr(np.linalg, "eigh", eigh(np.linalg.eigh))
        monkeypatch.setattr(np.linalg, "svd", svd)
        monkeypatch.setattr(np.linalg, "qr", qr)
        monkeypatch.setattr(np, "argsort", argsort)
        monkeypatch.setattr(np, "arctan2", arctan2)
        monkeypatch.setattr(ladder, "eigh_tridiagonal", eigh(ladder.eigh_tridiagonal))
        monkeypatch.setattr(ladder, "hessenberg", hessenberg)
        forget_decompositions()

    yield change
    forget_decompositions()


@pytest.mark.parametrize("case", CASES)
def test_a_seed_gives_the_same_results_on_another_machine(case, change_machine, few_draws):
    expected = results(case)
    change_machine()
    # Learning iterates on its own solves, which magnifies rounding. Other draws would differ by 1.
    tolerance = 1e-3 if case == "learned stack" else 1e-6
    for name, actual in results(case).items():
        assert actual.std() > 0.01, name
        assert_close(actual, expected[name], tolerance)


def test_the_last_bits_of_a_fitted_aspect_choose_no_other_neighbours():
    model, data, keywords = CASES["large network"]()
    first, second = (
        data.gmrf.predict(replace(model, space=replace(model.space, aspect=aspect)), **keywords)
        for aspect in (0.8, 0.8 + 1e-14)
    )
    assert_close(first.t_standard_error, second.t_standard_error)
