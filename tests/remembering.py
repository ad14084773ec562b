"""Tests of how data reach a fit make the same fit many times, so each is searched for once.

The key is every byte that the search is given. Data that arrive otherwise get a new search.
"""

import hashlib
import pickle
from dataclasses import replace
from io import BytesIO

from xgmrf.inference import slices
from xgmrf.space_time import by_run

_FITS = {}


def remember_fits(patch):
    for module, name, data_of in (
        (slices, "estimate", lambda pool: pool.samples),
        (by_run, "estimate_stack", vars),
    ):
        patch.setattr(module, name, _remembered(getattr(module, name), data_of))


def _remembered(search, data_of):
    def remembered(data, model, settings, **keywords):
        key = _digest(data_of(data), model, replace(settings, on_evaluation=None), keywords)
        if key not in _FITS:
            fit = search(data, model, settings, **keywords)
            # A factor may be large. Every caller makes its own, so all get the same digits.
            _FITS[key] = replace(fit, factored=None) if hasattr(fit, "factored") else fit
        return _FITS[key]

    return remembered


def _digest(*given):
    pickler = pickle.Pickler(stream := BytesIO())
    pickler.fast = True  # By value, whichever objects happen to be shared.
    pickler.dump(given)
    return hashlib.sha256(stream.getbuffer()).digest()
