"""The step of the lattice behind some points, from where they lie."""

import math

import numpy as np
import pandas as pd

from xgmrf._types import Array
from xgmrf.errors import GridError
from xgmrf.notices import warn

_FEWEST_CELLS, _CELLS_FOR_CLUSTERS, _MOST_CELLS = 128**2, 256**2, 600**2
_APART = 0.7  # the share of the places that should have a cell to themselves
_CROWDED, _FEW = 0.35, 300  # the same share, and a number of cells, below which detail is lost
_FAR = 8.0  # times the distance within which nine in ten points lie
_MOST_OUTLIERS = 3
_STRAY_SHARE, _STRAY_GAP = 0.25, 3.0  # of the places; and times the distance of the next nearest
_NAMED = 3  # places
_ON_NODE = 0.1  # of a step: points that all lie this near the nodes of a lattice are its cells


def on_nodes(values: Array, step: float) -> bool:
    """Whether the coordinates are whole numbers of steps apart."""
    counts = (values - values.min()) / step
    return bool(np.abs(counts - counts.round()).max() <= _ON_NODE)


def far_out(places: Array) -> Array:
    """Which of a row of y and a row of x lie far from nearly all the others.

    Several such places are no outliers, but the thin part of a network.
    """
    some = places[:, :: places.shape[1] // 10_000 + 1]
    distances = np.hypot(*(places - np.median(some, axis=1, keepdims=True)))
    usual = np.quantile(distances, 0.9, method="lower")
    far = (distances > _FAR * usual) & (usual > 0) & (len(distances) >= 10)
    return np.asarray(far & (len(pd.unique(distances[far])) <= _MOST_OUTLIERS))


def detached(places: Array) -> Array:
    """Which places form a minority, of any number, that a wide gap parts from all the others."""
    # Each place counts once, so that many rows at one wrong place cannot pass for the majority.
    codes, distinct = pd.factorize(places[0] + 1j * places[1])
    distances = np.abs(distinct - np.median(distinct.real) - 1j * np.median(distinct.imag))
    tail = np.sort(distances)[int((1 - _STRAY_SHARE) * (len(distinct) - 1)) :]
    gaps = (tail[1:] > _FAR * tail[0]) & (tail[1:] > _STRAY_GAP * tail[:-1])
    if len(distinct) < 10 or not gaps.any():
        return np.zeros(len(codes), bool)
    return np.asarray(distances[codes] > tail[gaps.argmax()])


def named_places(places: Array, noun: str) -> tuple[str, str]:
    """Return how many places "lie" somewhere, in words, and the coordinates of the first few."""
    count, distinct = places.shape[1], pd.unique(places[0] + 1j * places[1])
    listed = ", ".join(f"({own.real:g}, {own.imag:g})" for own in distinct[:_NAMED])
    more = f" and {len(distinct) - _NAMED:,} more" if len(distinct) > _NAMED else ""
    which = f"one {noun} lies" if count == 1 else f"{count:,} {noun}s lie"
    return which, f"(y, x) = {listed}{more}"


def default_steps(places: Array, far: Array, squeeze: float) -> Array:
    """For square cells, where a unit of x is ``squeeze`` times as long as one of y."""
    flat = places * np.array([[1], [squeeze]])
    step, crowding = _step_for(flat[:, ~far])
    # Many such points may be a true outpost of the network, so they are never refused.
    if (others := detached(flat) & ~far).any():
        which, where = named_places(places[:, others], "point")
        crowding = (
            f"Of the points, {which} far from all the others, at {where}, which makes the lattice "
            "coarser and may blur the result. If those places are wrong, drop the points or make "
            f"their coordinates NaN. {crowding or 'If not, pass a finer resolution=.'}"
        )
    if crowding:
        warn(crowding)
    if far.any():
        step = _reaching(step, flat, far, places)
    steps = np.array([float(f"{own:.2g}") for own in (step, step / squeeze)])
    return _of_their_grid(places, steps)


def _step_for(places: Array) -> tuple[float, str]:
    """The step, and a warning if the points still crowd into few cells."""
    sides = np.ptp(places, axis=1)
    if not sides.any():
        raise GridError(
            "all the points are in one place, so they say nothing of any other. Check their "
            "coordinates, or pass resolution= and a model with every parameter held."
        )

    def step_at(cells: float) -> float:
        # Points along a line would otherwise get a lattice of one endless row.
        return float(max(math.sqrt(sides.prod() / cells), sides.max() / math.sqrt(9 * cells)))

    def occupied(step: float) -> int:
        rows, columns = (places // step).astype(np.int64)
        return len(pd.unique(rows * 2**31 + columns))

    cells = float(np.clip(places.shape[1] / 2, _FEWEST_CELLS, _MOST_CELLS))
    apart = occupied(step_at(cells) / 100)
    while places.shape[1] < _FEWEST_CELLS and 2 * cells <= _CELLS_FOR_CLUSTERS:
        if occupied(step_at(cells)) >= _APART * apart:
            break
        cells *= 2
    # Tight clusters far apart need a large lattice, which dense algebra on few cells can afford.
    while occupied(step_at(cells)) < min(_CROWDED * apart, _FEW):
        if cells > _MOST_CELLS:
            return step_at(cells), (
                f"The points lie in tight clusters: their {apart:,} places fall into "
                f"{occupied(step_at(cells)):,} cells of the lattice, which hides what differs "
                "within a cluster. Krige each cluster on its own, or pass a finer resolution=."
            )
        cells *= 2
    return step_at(cells), ""


def _reaching(step: float, flat: Array, far: Array, places: Array) -> float:
    """A step with which the lattice can take in the far points too, if that spoils little."""
    sides, (y, x) = np.ptp(flat, axis=1), places[:, far.argmax()]
    needed = max(math.sqrt(sides.prod() / _MOST_CELLS), sides.max() / 1400)
    which = named_places(places[:, far], "point")[0]
    text = f"{which} far from all the others, as an outlier at (y, x) = ({y:g}, {x:g}) does"
    if needed > 2.5 * step:
        raise GridError(
            f"{text}, and no lattice can span that and still tell the others apart. Drop it, or "
            "make its coordinates NaN; if it belongs, choose a step with resolution=."
        )
    warn(f"Of the points, {text}, which makes the lattice larger and coarser. Check its place.")
    return max(step, needed)


def _of_their_grid(places: Array, steps: Array) -> Array:
    """Points that are cells of a grid keep to its nodes, or to those of a finer one."""
    own = []
    for values, step in zip(places, steps, strict=True):
        gaps = np.diff(np.sort(pd.unique(values)))
        if not len(gaps) or gaps.min() < step / 1.5:
            return steps
        single = gaps[gaps < 1.5 * gaps.min()].mean()
        spacing = np.ptp(values) / round(np.ptp(values) / single)
        if len(gaps) < 4 or not on_nodes(values, spacing):
            return steps
        own.append(spacing / max(math.floor(spacing / step + 0.3), 1))
    return np.array(own)
