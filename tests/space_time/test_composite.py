"""The composite likelihood of a stack, and its maximum."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from dense import Dense, stack_covariance
from fields import HELD, MOVING, moving

from xgmrf import Matern, SpaceTime, ThreeRange
from xgmrf.inference.samples import Field
from xgmrf.models.search import Extent
from xgmrf.space_time.fitting.blocks import choose_blocks
from xgmrf.space_time.fitting.composite import Composite
from xgmrf.space_time.fitting.coordinates import StackSpace
from xgmrf.space_time.run import Run


def composite(stack, model, error_sd=None):
    none = np.zeros((0, *stack.shape[1:]))
    fields = [Field(values, np.isnan(values), none, (), error_sd) for values in stack.values]
    run = Run(fields, stack.time.values * 1.0, model.mu)
    space = StackSpace(model, Extent(8), run.times, 0.1, HELD)
    return Composite(choose_blocks(run), space, (None, None)), space


def test_a_block_that_holds_the_whole_stack_has_its_exact_likelihood():
    stack, error_sd = moving(shape=(6, 7)), np.full((6, 7), 0.05)
    likelihood, space = composite(stack, MOVING, error_sd)
    prior = stack_covariance(MOVING, stack.time.values, (6, 7))
    exact = Dense(stack, MOVING.space, prior=prior, error_sd=error_sd).loglik
    assert likelihood.derivatives(space.guess).value / len(likelihood.blocks) == pytest.approx(
        exact, abs=0.05
    )


@pytest.mark.parametrize(
    "model",
    [
        SpaceTime(),
        SpaceTime(ThreeRange(kappa3=2, aspect=0.7, mu=0), static=Matern(0, sigma=0), power=1),
        SpaceTime(Matern(1, aspect=None), static=False, level_sd=0.3),
    ],
    ids=lambda model: model.short_name(),
)
def test_gradient_equals_finite_differences(model):
    likelihood, space = composite(moving(times=(0, 1, 3), shape=(8, 26)), model)
    theta = space.guess + 0.1
    differences = [
        (likelihood.derivatives(theta + step).value - likelihood.derivatives(theta - step).value)
        / 2e-5
        for step in 1e-5 * np.eye(len(theta))
    ]
    np.testing.assert_allclose(
        likelihood.derivatives(theta).gradient, differences, rtol=1e-3, atol=2e-3
    )


def test_a_simulated_stack_gives_back_its_parameters():
    truth = replace(
        MOVING,
        space=Matern(1, kappa=0.25, tau=1, sigma=0.15, mu=5, aspect=0.7),
        static=Matern(0, kappa=0.2, tau=1.5, sigma=0),
    )
    blank = xr.DataArray(np.zeros((30, 50, 60)), {"time": np.arange(30)}, ("time", "y", "x"))
    stack = blank.gmrf.simulate(truth, conditional=False, rng=0)[0]
    stack = stack.where(np.random.default_rng(0).random(stack.shape) > 0.2)
    fit = stack.gmrf.fit(SpaceTime(Matern(1, aspect=None), static=Matern(0, sigma=0)))
    assert fit.converged
    shares = dict.fromkeys(("tau", "aspect", "static_tau", "mu"), 0.1)
    shares |= dict.fromkeys(("kappa", "sigma", "fading", "power"), 0.25) | {
        "memory": 0.6,
        "level_sd": 0.5,
    }
    for name, share in shares.items():
        assert fit[name] == pytest.approx(truth.parameters()[name], rel=share), name
    rates = 1 / 5 + 0.7 * (0.25**2 + 4 * np.sin(np.pi / 2 / fit.feature_size) ** 2) ** 1.5
    np.testing.assert_allclose(fit.lifetime * rates, 1, atol=0.35)
