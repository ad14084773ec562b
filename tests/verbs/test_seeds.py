"""A seed gives the same draws and standard errors, whatever is left to a machine to choose."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from cases import CASES, results
from fields import assert_close
from scipy.stats import ortho_group

from xgmrf.engines import few_cells
from xgmrf.lattice import ladder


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
