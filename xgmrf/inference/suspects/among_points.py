"""Which values at scattered places are suspect, by what their nearest neighbours say."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from xgmrf._types import Array
from xgmrf.inference.suspects.medians import median, quantile, spread

_NEAREST, _FEWEST_WITNESSES = 10, 4  # points
_NEAREST_STATIONS = 16
_FEWEST_VALUES = 12  # in a slice
_FEWEST_TIMES = 4  # at which two stations were both seen, to know how they differ
_ALONE, _IN_NETWORK = 5.0, 4.0  # the scores of a suspect
_DISSENT = 0.15  # the share of the witnesses that may be as wrong as the accused
_MOST_TIES = 0.15  # of the pairs, beyond which the usual difference says nothing
_BATCH = 2000  # stations


def suspect_points(places: Array, table: Array) -> Array:
    """For a (slice, place) table in order of time. ``places`` has a row for each leading column."""
    result = np.zeros(table.shape, bool)
    values = table[:, : len(places)].astype(float)
    values[~np.isfinite(values)] = np.nan
    columns = _in_order(places, values)
    places, values = places[columns], values[:, columns]
    found = _in_network(places, values)
    marks = found > _IN_NETWORK
    unheard = np.isnan(found) & ~np.isnan(values)
    for k in np.flatnonzero(unheard.any(axis=1)):
        marks[k] |= unheard[k] & (_in_slice(places, values[k]) > _ALONE)
    result[:, columns] = marks
    return result


def _in_order(places: Array, values: Array) -> Array:
    """The columns that have a value, in an order that owes nothing to the list's."""
    columns = np.flatnonzero(~np.isnan(values).all(axis=0))
    # Points that share a place are told apart by their values.
    ranks = np.nansum(values[:, columns] * np.sqrt(np.arange(2, len(values) + 2))[:, None], axis=0)
    return np.asarray(columns[np.lexsort([ranks, *places[columns].T])])


def _neighbors(places: Array, count: int) -> tuple[Array, Array]:
    """The distances and indices of the nearest others. Some may be in the very same place."""
    count = min(count, len(places) - 1)
    distances, nearest = KDTree(places).query(places, count + 1)
    others = nearest != np.arange(len(places))[:, None]
    others[others.all(axis=1), -1] = False
    return distances[others].reshape(-1, count), nearest[others].reshape(-1, count)


def _beyond(jumps: Array) -> Array:
    """How far nearly all the witnesses agree that a value is high, or that it is low."""
    low, high = (quantile(jumps, own, _FEWEST_WITNESSES) for own in (_DISSENT, 1 - _DISSENT))
    return np.asarray(np.maximum(np.maximum(low, -high), 0))


def _grain(differences: Array) -> float:
    """The least that a spread can mean: zero, unless neighbours often tie, as they do in rain."""
    sizes = np.abs(differences[~np.isnan(differences)])
    if not sizes.any() or np.mean(sizes == 0) < _MOST_TIES:
        return 0.0
    return spread(sizes, 0.9)


def _in_slice(places: Array, values: Array) -> Array:
    """Each value's jump from its neighbours, in units of the jumps among those."""
    seen, found = ~np.isnan(values), np.zeros(len(values))
    if seen.sum() < _FEWEST_VALUES:
        return found
    own = values[seen]
    distances, nearest = _neighbors(places[seen], _NEAREST)
    jumps = own[:, None] - own[nearest]
    rough = median(np.abs(jumps))
    # A lonely point may differ by more, as a random walk would.
    reach = distances.mean(axis=1)
    usual = median(reach[nearest])
    lonely = np.sqrt(np.divide(reach, usual, out=np.ones_like(reach), where=usual > 0).clip(1))
    least = max(spread(rough, 0.5) * ndtri(0.75), _grain(jumps))
    found[seen] = _beyond(jumps) / np.maximum(quantile(rough[nearest], 0.6), least) / lonely
    return found


def _in_network(places: Array, values: Array) -> Array:
    """The same, less the usual difference of each pair. NaN where too few can bear witness."""
    found = np.full(values.shape, np.nan)
    stations = np.flatnonzero(np.count_nonzero(~np.isnan(values), axis=0) >= _FEWEST_TIMES)
    if len(stations) <= _FEWEST_WITNESSES:
        return found
    series, nearest = values.T[stations], _neighbors(places[stations], _NEAREST_STATIONS)[1]
    count = -(-len(stations) // _BATCH)
    batches = [slice(first, None, count) for first in range(count)]

    def differences(batch: slice) -> Array:
        return np.asarray(series[batch, None] - series[nearest[batch]])  # by neighbour, then time

    sample = differences(batches[0])
    least = max(spread(_unusual(sample), 0.5), _grain(sample))
    scores, rough = np.empty((2, *series.shape))
    for batch in batches:
        jumps = _unusual(differences(batch))
        widths = np.maximum(quantile(np.abs(jumps), 0.75) / ndtri(0.875), least)
        jumps = (jumps / widths[..., None]).swapaxes(1, 2)
        scores[batch], rough[batch] = _beyond(jumps), median(np.abs(jumps)) / ndtri(0.75)
    for batch in batches:  # On a day of fronts or storms, the neighbours differ among themselves.
        scores[batch] /= np.fmax(median(rough[nearest[batch]].swapaxes(1, 2)), 1)
    found[:, stations] = scores.T
    return found


def _unusual(differences: Array) -> Array:
    return np.asarray(differences - median(differences, _FEWEST_TIMES)[..., None])
