"""The composite likelihood of a stack, and its maximum."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from dense import Dense, stack_covariance
from fields import HELD, MOVING, moving

from xgmrf import Matern, SpaceTime, ThreeRange
from xgmrf.inference.samples import Field
from xgmrf.linalg.threads import limit_threads
from xgmrf.models.search import Extent
from xgmrf.space_time.fitting.blocks import choose_blocks
from xgmrf.space_time.fitting.composite import Composite
from xgmrf.space_time.fitting.coordinates import StackSpace
from xgmrf.space_time.fitting.scenes import estimate_level, spoilt_scenes
from xgmrf.space_time.run import Run


def composite(stack, model, error_sd=None):
    none = np.zeros((0, *stack.shape[1:]))
    fields = [Field(values, np.isnan(values), none, (), error_sd) for values in stack.values]
    run = Run(fields, stack.time.values * 1.0, model.mu)
    model = model.holding({"level_sd": MOVING.level_sd, "level_memory": MOVING.level_memory})
    space = StackSpace(model, Extent(8), run.times, 0.1, HELD)
    return Composite(choose_blocks(run, run.observed), space, (None, None)), space


def test_a_block_that_holds_the_whole_stack_has_its_exact_likelihood():
    stack, error_sd = moving(shape=(4, 5)), np.full((4, 5), 0.05)
    likelihood, space = composite(stack, MOVING, error_sd)
    prior = stack_covariance(MOVING, stack.time.values, (4, 5))
    exact = Dense(stack, MOVING.space, prior=prior, error_sd=error_sd).loglik
    assert likelihood.derivatives(space.guess).value / len(likelihood.blocks) == pytest.approx(
        exact, abs=0.05
    )


@pytest.mark.parametrize(
    "model",
    [
        SpaceTime(),
        SpaceTime(ThreeRange(kappa3=2, aspect=0.7, mu=0), static=Matern(0, sigma=0), power=1),
        SpaceTime(Matern(1, aspect=None), static=False),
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


def test_threads_share_the_blocks_and_change_nothing(monkeypatch):
    monkeypatch.setattr("xgmrf.space_time.fitting.composite._WORTH_THREADS", 0)
    likelihood, space = composite(moving(times=(0, 1, 3), shape=(8, 26)), SpaceTime())
    found = []
    for count in (1, 3, len(likelihood.blocks) + 1):
        with limit_threads(count):
            found.append(likelihood.derivatives(space.guess))
    for other in found[1:]:
        for part, expected in zip(other, found[0], strict=True):
            np.testing.assert_allclose(part, expected, rtol=1e-9)


def test_a_simulated_stack_gives_back_its_parameters():
    truth = replace(
        MOVING,
        space=Matern(1, kappa=0.25, tau=1, sigma=0.15, mu=5, aspect=0.7),
        static=Matern(0, kappa=0.2, tau=1.5, sigma=0),
    )
    blank = xr.DataArray(np.zeros((30, 50, 60)), {"time": np.arange(30)}, ("time", "y", "x"))
    stacks = blank.gmrf.simulate(truth, conditional=False, size=6, rng=0)
    stacks = stacks.where(np.random.default_rng(0).random(stacks.shape) > 0.2)
    model = SpaceTime(Matern(1, aspect=None), static=Matern(0, sigma=0))
    fits = xr.concat([stack.gmrf.fit(model) for stack in stacks], "realization")
    assert fits.converged.all()
    # The spread of the log of one estimate, over many stacks. Some have a slight bias too.
    spreads = {"tau": 0.02, "aspect": 0.02, "static_tau": 0.03, "mu": 0.05, "kappa": 0.06}
    spreads |= {"sigma": 0.07, "fading": 0.16, "power": 0.24, "memory": 0.26, "level_sd": 0.26}
    for name, spread in spreads.items():
        miss = np.log(fits[name] / truth.parameters()[name]).mean()
        assert abs(miss) < 0.02 + 4 * spread / np.sqrt(len(stacks)), name
    rates = 1 / 5 + 0.7 * (0.25**2 + 4 * np.sin(np.pi / 2 / fits.feature_size) ** 2) ** 1.5
    np.testing.assert_allclose((fits.lifetime * rates).mean("realization"), 1, atol=0.35)


def test_blocks_cover_the_slices_evenly():
    values = np.random.default_rng(0).normal(size=(40, 30, 36))
    fields = [Field(v, np.isnan(v), np.zeros((0, 30, 36)), (), None) for v in values]
    # With these values, a block's residuals name its slices.
    run = Run(fields, np.arange(40.0), 0.0)
    run.residual = np.indices(values.shape)[0]
    runs = choose_blocks(run, run.observed)[::2]
    visits = np.bincount(
        np.concatenate([np.unique(block.columns[-1]).astype(int) for block in runs])
    )
    assert np.ptp(visits[6:-6]) <= 5


@pytest.mark.parametrize("spoil", [lambda scene: scene + 50, lambda scene: 30 * scene[::-1]])
def test_a_spoilt_scene_is_fitted_as_if_it_were_missing(spoil):
    stack = moving(times=range(10), shape=(8, 11), gaps=0)
    spoilt, without = stack.copy(), stack.copy()
    spoilt[4], without[4] = spoil(stack.values[4]), np.nan
    model = SpaceTime(Matern(1), static=False, power=1.5)
    fit, expected = spoilt.gmrf.fit(model), without.gmrf.fit(model)
    for name in ("mu", "kappa", "tau", "sigma", "memory", "fading", "level_sd", "level_memory"):
        assert fit[name] == pytest.approx(float(expected[name]), rel=0.01), name


def test_only_a_rare_and_passing_change_is_spoilt():
    rng, times = np.random.default_rng(0), np.arange(20.0)
    calm = rng.normal(size=(20, 50))

    def found(values, times=times):
        return np.flatnonzero(spoilt_scenes(values, times)).tolist()

    def plus(slices, change):
        return calm + np.isin(times, slices)[:, None] * change

    wild = 20 * rng.normal(size=calm.shape)
    assert found(calm) == []
    assert found(plus([0, 7], wild)) == [0, 7]
    assert found(plus([7], wild) + 100 * times[:, None]) == [7]  # under a level that varies more
    assert found(plus(range(7, 20), 50)) == []  # a change that lasts
    assert found(plus(range(7), wild)) == []  # days among nights
    assert found(plus([19], wild), np.append(times[:-1], 1000)) == []  # long after the others


def levels_under_clouds(count=600):
    """With a standard deviation of 2 and a memory of 3, over a pattern that clouds hide in part."""
    rng = np.random.default_rng(0)
    times = rng.uniform(0.2, 3, count).cumsum()
    covariance = 4 * np.exp(-np.abs(times[:, None] - times) / 3)
    levels = np.linalg.cholesky(covariance) @ rng.normal(size=count)
    values = 7 + levels[:, None] + 5 * rng.normal(size=60)
    return np.where(rng.random(values.shape) < 0.7, np.nan, values), times


@pytest.mark.parametrize("held", [{}, {"level_sd": 2}, {"level_memory": 3}])
def test_the_level_is_that_of_whole_slices(held):
    found = estimate_level(*levels_under_clouds(), SpaceTime(**held), (0.1, 1000))
    assert not found.values.keys() & held and not found.at_bounds
    assert found.values | held == pytest.approx({"level_sd": 2, "level_memory": 3}, rel=0.25)


def test_the_level_is_what_the_covariates_leave():
    stack = moving(times=range(12), shape=(6, 8))
    rng = np.random.default_rng(1)
    # Its own level follows that of the stack, so ordinary least squares would leave half of that.
    level = stack.mean(("y", "x"))
    forecast = level / level.std() + stack.copy(data=rng.normal(size=stack.shape))
    model = SpaceTime(Matern(1), static=False, power=1.5)
    fit = stack.gmrf.fit(model, covariates={"forecast": forecast})
    rest = stack - fit.coefficient.item() * forecast
    assert fit.level_sd == pytest.approx(float(rest.gmrf.fit(model).level_sd), rel=0.15)
    assert abs(fit.coefficient) < 0.1
