"""Fits that converged, and should not be trusted all the same."""

from collections.abc import Iterator
from enum import Enum

from xgmrf.inference.fitting.estimation import Estimate, Settings
from xgmrf.inference.fitting.pool import Pool
from xgmrf.models import FieldModel


class Doubt(Enum):
    """What to tell the user."""

    UNCORRELATED = (
        "the fit finds no spatial correlation, so gaps get little more than the mean. Check that "
        "neighbouring cells are neighbours on the ground, and that no fill value is among the data."
    )
    ASPECT = (
        "the aspect ended at a bound of its search, so the fill may be poor along one axis. If "
        "the field is that stretched, hold a more extreme value, as in xgmrf.TwoRange(aspect=...); "
        "if the coordinates' units mislead, drop the coordinates."
    )


def doubts_about(
    result: Estimate, model: FieldModel, pool: Pool, settings: Settings
) -> Iterator[Doubt]:
    """Those that apply to this estimate of ``model``."""
    if settings.method.exact and {"kappa", "tau"} <= set(model.free_parameters()):
        count = pool.size
        gain = result.likelihood.value(result.factor) - pool.independent_loglik()
        # Noise seldom gains 6 by chance. A few values cannot, and very many gain it for nothing.
        if gain < max(min(6, 0.05 * count), 5e-4 * count):
            yield Doubt.UNCORRELATED
            return
    if "aspect" in result.at_bounds and min(pool.outlines[0].shape) > 1:
        yield Doubt.ASPECT
