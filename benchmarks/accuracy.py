"""Rounding error as the range grows, against the tests' dense algebra in extended precision."""

import sys
from itertools import product
from pathlib import Path

import numpy as np

from xgmrf import Matern

_CASES = [(0, 0.05), (0, 0.01), (1, 0.05), (1, 0.01), (2, 0.2), (2, 0.05), (2, 0.02), (2, 0.0125)]


def accuracy(quick):
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    from dense import Dense
    from fields import draw

    print(
        "largest absolute error: absorbing loglik, absorbing maps, partition loglik, partition maps"
    )
    for (nu, kappa), periodic in product(_CASES[:1] if quick else _CASES, (False, True)):
        errors = []
        for sigma, aspect in product((0, 0.1), (0.5, 1, 2)):
            model, wraps = (
                Matern(nu, kappa=kappa, tau=1, sigma=sigma, aspect=aspect),
                (False, periodic),
            )
            field = draw(model, (20, 26), 0.3, periodic=wraps)
            dense = Dense(field, model, wraps)
            for method in ("absorbing", "partition"):
                options = {"method": method, "periodic": periodic}
                maps = field.gmrf.predict(model, **options).to_dataarray()
                errors.append(abs(field.gmrf.loglik(model, **options) - dense.loglik))
                errors.append(abs(maps - [dense.mean(), dense.standard_error()]).max())
        worst = np.reshape(errors, (-1, 4)).max(axis=0)
        print(
            f"nu {nu}, kappa {kappa:<7}{'periodic' * periodic:<9}",
            *(f"{error:8.0e}" for error in worst),
            flush=True,
        )
