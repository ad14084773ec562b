"""Seconds for one likelihood on a complete square, set-up included (the paper's Table 1)."""

from functools import partial
from itertools import product

import pandas as pd

import xgmrf
from benchmarks.common import best_time, from_scratch
from paper.common import NUS, parse, publish, simulate

arguments = parse(__doc__)
COLUMNS = [("unadjusted", 0), *product(("partition", "absorbing"), (0, 0.1))]

rows = {}
for nu, side in product(NUS, (20, 40) if arguments.quick else (100, 150, 200, 250, 300)):
    rows[nu, side] = {}
    for method, sigma in COLUMNS:
        model = xgmrf.Matern(nu, kappa=0.1, tau=1, sigma=sigma, mu=0)
        loglik = partial(simulate(nu, 0.1, side, 1, sigma).gmrf.loglik, model, method=method)
        rows[nu, side][method, "nugget" if sigma else "none"] = best_time(from_scratch(loglik), 3)
publish(pd.DataFrame(rows).T.rename_axis(["nu", "side"]), arguments.output / "timing.csv", ".3f")
