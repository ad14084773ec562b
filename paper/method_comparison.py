"""Exact and approximate fits of one cloudy field, with and without a nugget (the paper's Table 2).

Day 0 of the Alboran Sea temperatures stands in for the paper's Red Sea aerosols, and the "coarse"
method for its INLA rows. Without that file, --quick uses a simulated field.
"""

import pandas as pd

import xgmrf
from benchmarks.common import UnavailableError, cloudy, real
from paper.common import parse, publish

arguments = parse(__doc__)
try:
    field = real("alboran_avhrr_sst_clouds.nc").SST[0]
    field = field[80:120, 100:150] if arguments.quick else field
except UnavailableError as reason:
    if not arguments.quick:
        raise SystemExit(f"This needs alboran_avhrr_sst_clouds.nc, and {reason}.") from None
    print(f"Using a simulated field: {reason}.")
    field = cloudy(40, 50)

blocks = ("blocks", {"block_size": 10 if arguments.quick else 40})
methods = ["absorbing", "partition", "vecchia", blocks, "unadjusted"]
meshes = [("coarse", {"spacing": spacing}) for spacing in (2, 4, 6)]
tables = {
    name: field.gmrf.compare(
        xgmrf.Matern(1, sigma=sigma, aspect=1), methods=methods + extra, progress=False
    ).to_dataframe()
    for name, sigma, extra in (("nugget", None, meshes), ("no nugget", 0, []))
}
table = pd.concat(tables).rename(
    index=lambda name: name.replace("coarse", "stand-in for INLA: coarse")
)
table["delta_loglik"] = (table.loglik - table.loglik.max()).round(1)
table = table[["mu", "tau", "kappa", "sigma", "delta_loglik", "aic", "seconds", "converged"]]
publish(
    table.sort_values("delta_loglik", ascending=False, kind="stable"),
    arguments.output / "method_comparison.csv",
    ".5g",
)
