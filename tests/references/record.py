"""Record what the verbs give today, so that a change which should move no number can be checked.

After a change that is meant to move some, run this file with ``PYTHONPATH=tests``.
"""

import json
from pathlib import Path

import numpy as np
from cases import CASES, results
from fields import lasting, on_globe
from scattered import gauges, network

import xgmrf

PATH = Path(__file__).with_name("results.json")
KEPT = 8  # values of each result, besides its mean and its spread

FITTED = {
    "fitted slice": lambda: (xgmrf.TwoRange(), lasting()[0], {}),
    "fitted stack": lambda: (xgmrf.SpaceTime(), lasting(), {}),
    "fitted points": lambda: (xgmrf.Matern(1), gauges(120, gaps=9), {"resolution": 1}),
    "fitted network": lambda: (xgmrf.SpaceTime(), network(), {"resolution": 2}),
    "Auto on a globe": lambda: (xgmrf.Auto(), on_globe(shape=(18, 24), step=15.0), {}),
    "Auto on a stack": lambda: (xgmrf.Auto(), lasting(), {}),
    "Auto on a network": lambda: (xgmrf.Auto(), network(), {"resolution": 1}),
}


def of_case(case):
    """A search may end elsewhere on another machine, so fitted cases have no draws."""
    model, data, keywords = (CASES | FITTED)[case]()
    found = {} if case in FITTED else results(case)
    maps = data.gmrf.predict(model, **keywords)
    found |= {"mean": maps[data.name], "errors": maps[f"{data.name}_standard_error"]}
    if case in CASES:
        plain = {key: value for key, value in keywords.items() if key != "where"}
        checked = data.gmrf.cross_validate(model, holdout="blocks", folds=2, **plain)
        found |= {"blocks": checked.prediction, "errors of blocks": checked.standard_error}
    gaps = data.isnull()
    for name in ("mean", "errors"):
        found[name] = found[name].where(gaps)
    return {name: summary(values.values) for name, values in found.items()}


def summary(values):
    known = values[np.isfinite(values)]
    some = known[np.linspace(0, len(known) - 1, KEPT).astype(int)]
    return [len(known), *(float(f"{n:.8g}") for n in (known.mean(), known.std(), *some))]


if __name__ == "__main__":
    lines = [
        f"{json.dumps(f'{case}: {name}')}: {json.dumps(numbers)}"
        for case in CASES | FITTED
        for name, numbers in of_case(case).items()
    ]
    PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n")
