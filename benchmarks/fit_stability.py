"""How much the fit of a stack turns on the choice of its blocks."""

from unittest.mock import patch

import numpy as np

import xgmrf
from benchmarks.common import real, report
from benchmarks.records import STACKS, weather
from xgmrf.space_time.fitting import blocks

_SPOILT = 10  # the scene


def _landsat():
    stack, (hidden,), _ = STACKS["Landsat"]()
    return stack, hidden, hidden


def _seviri():
    """Scored away from the spoilt scene, and from the two that are filled with its help."""
    stack = real("seviri_bad_scene.nc").counts.astype(float)
    hidden = weather(stack)
    scored = hidden.copy()
    scored[_SPOILT - 1 : _SPOILT + 2] = False
    return stack, hidden, scored


def fit_stability(quick):
    for name, record in {"Landsat": _landsat, "SEVIRI": _seviri}.items():
        stack, hidden, scored = record()
        train, errors = stack.where(~hidden), []
        for seed in range(2 if quick else 5):
            with patch.object(blocks, "SEED", seed):
                filled = train.gmrf.krige(xgmrf.Auto(), robust=False, progress=False)
            errors.append(float(np.sqrt(((filled - stack).where(scored) ** 2).mean())))
        report(
            f"{name}: spread of RMSE over {len(errors)} choices of blocks, %",
            100 * (max(errors) / min(errors) - 1),
            at_most=4,
            detail=f"{min(errors):.4g} to {max(errors):.4g}",
        )
