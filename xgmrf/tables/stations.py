"""Say which station each row of a table belongs to, from its id or else from its place."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from xgmrf._types import Array

_SAME_SITE = 0.1  # of the distance between neighbours: a station may move so far and stay one
_MOST_SITES = 3  # of one id, beyond which it is a ship or a float


class Stations(NamedTuple):
    """The station of each row, or -1 if it has none, and a row that has each station's place."""

    of_rows: Array
    homes: Array
    moved: Array  # a row of each id that has moved far enough to be several stations


def numbered(*keys: Array) -> Array:
    """Number the distinct combinations of the keys from zero, with -1 where one is missing."""
    numbers, known = np.zeros(len(keys[0]), np.int64), np.ones(len(keys[0]), bool)
    for key in keys:
        codes, distinct = pd.factorize(key)
        known &= codes >= 0
        numbers = pd.factorize(numbers * (len(distinct) + 1) + codes)[0]
    numbers[known], numbers[~known] = pd.factorize(numbers[known])[0], -1
    return numbers


def commonest(groups: Array, items: Array) -> Array:
    """Return for each group a row with its commonest item, or the greatest such; -1 if none."""
    rows = np.flatnonzero((groups >= 0) & (items >= 0))
    pairs = numbered(groups[rows], items[rows])
    rows = rows[np.lexsort((items[rows], np.bincount(pairs)[pairs]))]
    found = np.full(groups.max(initial=-1) + 1, -1)
    groups, last = np.unique(groups[rows][::-1], return_index=True)
    found[groups] = rows[::-1][last]
    return found


def by_place(places: Array, times: Array) -> Stations:
    """Take places as one station if they lie close together and are never in use at one time.

    ``places`` has the Cartesian coordinates of each row, and ``times`` a number for its time.
    """
    exact = _ranks(places)
    of_rows, rows = np.full(len(exact), -1), np.flatnonzero(exact >= 0)
    if len(rows):
        of_rows[rows] = _sites(places[rows], exact[rows], times[rows])
    return Stations(of_rows, commonest(of_rows, exact), np.empty(0, int))


def _ranks(places: Array) -> Array:
    """Number the distinct places in an order that does not depend on that of the rows."""
    numbers = numbered(*places.T)
    first = commonest(numbers, numbers)
    return np.append(np.argsort(np.lexsort(places[first].T)), -1)[numbers]


def _sites(places: Array, exact: Array, times: Array) -> Array:
    exact = numbered(exact)
    visits = commonest(numbered(times, exact), exact)
    busiest = visits[times[visits] == np.bincount(times[visits] + 1).argmax() - 1]
    if len(busiest) in (1, exact.max() + 1):
        return exact
    tolerance = _SAME_SITE * np.median(_to_neighbour(places[busiest]))
    groups = _linked(places, tolerance)
    boxes = pd.DataFrame(places).groupby(groups)
    compact = np.linalg.norm(boxes.max() - boxes.min(), axis=1) <= 2 * tolerance
    at_once = pd.Series(times).groupby(groups).nunique().to_numpy() == 1
    compact &= ~at_once
    sites = np.where(compact[groups], groups, groups.max() + 1 + exact)
    # Two stations in one town are in use at the same time, and set a finer scale of their own.
    clashes = visits[pd.Index(numbered(times[visits], groups[visits])).duplicated()]
    for group in np.unique(groups[clashes][compact[groups[clashes]]]):
        rows = boxes.indices[group]
        sites[rows] = sites.max() + 1 + _sites(places[rows], exact[rows], times[rows])
    return numbered(sites)


def _to_neighbour(places: Array) -> Array:
    """Return the distance from each place to the nearest that differs from it."""
    distinct, which = np.unique(places, axis=0, return_inverse=True)
    return np.asarray(KDTree(distinct).query(distinct, k=2)[0][which.ravel(), 1])


def _linked(places: Array, tolerance: float) -> Array:
    """Cluster the places by single linkage, after binning them so that the pairs stay few."""
    bins = numbered(*np.floor(4 * places / tolerance).T)
    centres = pd.DataFrame(places).groupby(bins).mean().to_numpy()
    pairs = KDTree(centres).query_pairs(tolerance, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(centres),) * 2)
    return np.asarray(connected_components(links, directed=False)[1][bins])


def by_id(ids: Array, places: Array, times: Array) -> Stations | None:
    """Take each id as one station, or as several if it has moved far.

    Returns None if most rows have ids that are not those of stations: ids that wander, as those
    of floats do, or that are in several places at once, as those of countries are.
    """
    exact = _ranks(places)
    ids, left = _with_ids_for_all(ids, exact), exact >= 0
    homes = commonest(ids, exact)
    if np.count_nonzero(placed := homes >= 0) < 2:
        return None
    spacing = np.full(len(homes), np.nan)
    spacing[placed] = _to_neighbour(places[homes[placed]])
    tolerance = _SAME_SITE * np.maximum(spacing, np.median(spacing[placed]))

    site = np.where(left, _MOST_SITES + exact, -1)
    for number in range(_MOST_SITES):
        rows, homes = np.flatnonzero(left), commonest(ids, np.where(left, exact, -1))
        moved = np.linalg.norm(places[rows] - places[homes[ids[rows]]], axis=1)
        rows = rows[moved <= tolerance[ids[rows]]]
        site[rows], left[rows] = number, False
    known = site >= 0
    visits = commonest(numbered(ids, times, np.where(known, site, np.nan)), site)
    at_once = visits[pd.Index(numbered(ids[visits], times[visits])).duplicated(keep=False)]
    wandering = np.isin(ids, [*ids[left], *ids[at_once]])
    if wandering[known].mean() > 0.5 or (site[known] > 0).mean() > 0.4:
        return None

    site = _site_at_nearest_time(ids, site, times)
    of_rows = numbered(np.where(ids >= 0, ids, np.nan), site)
    homes = commonest(of_rows, exact)
    homes = np.where(homes >= 0, homes, commonest(of_rows, of_rows))
    moved = commonest(ids, np.where(site > 0, 0, -1))
    return Stations(of_rows, homes, moved[moved >= 0])


def _with_ids_for_all(ids: Array, exact: Array) -> Array:
    """Give a row without an id that of its place, or else a new one."""
    lost = (ids < 0) & (exact >= 0)
    if not lost.any():
        return ids
    ids, rows = ids.copy(), commonest(exact, ids)[exact[lost]]
    ids[lost] = np.where(rows >= 0, ids[rows], ids.max() + 1 + exact[lost])
    return ids


def _site_at_nearest_time(ids: Array, site: Array, times: Array) -> Array:
    """Put a row that has no place where its station was last seen, or else first."""
    if (site >= 0).all() or site.max() <= 0:
        return site.clip(0)
    order = np.argsort(times, kind="stable")
    seen = pd.Series(np.where(site >= 0, site, np.nan)[order]).groupby(ids[order]).ffill()
    filled = np.empty_like(site)
    filled[order] = seen.groupby(ids[order]).bfill().fillna(0)
    return filled
