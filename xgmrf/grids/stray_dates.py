"""Find the few dates, such as 1900-01-01, that lie far from all the others of a record."""

from typing import NamedTuple

import numpy as np

from xgmrf.errors import GridError
from xgmrf.grids.time_labels import Times
from xgmrf.notices import warn

_APART = 3.0  # times the length of the rest of the record
_FEW, _FEW_SHARE = 3, 0.02  # the most strays at either end, as a number or as a share of the dates
_FEWEST_OTHERS = 8
_MOST_ADDED = 250_000  # empty steps, with which an axis would take minutes


class _Strays(NamedTuple):
    added: float  # the usual steps by which they lengthen the record
    finding: str
    remedy: str


def warn_of_strays(times: Times) -> None:
    """Warn of stray dates among slices, which cost no time there."""
    if strays := _find(times):
        warn(f"The {strays.finding}. {strays.remedy}")


def require_no_costly_strays(times: Times) -> None:
    """Refuse stray dates on an axis that has a cell for every step, or warn if they add few."""
    if (strays := _find(times)) and strays.added > _MOST_ADDED:
        raise GridError(
            f"the {strays.finding}. That would add {strays.added:,.0f} empty steps to the axis. "
            f"{strays.remedy}"
        )
    warn_of_strays(times)


def _find(times: Times) -> _Strays | None:
    if not times.dated:
        return None
    ticks = times.ticks.astype(float)
    distinct = np.unique(ticks[np.isfinite(ticks)])
    # At least this many from either end are sure to be of the record itself.
    most = min(max(_FEW, int(_FEW_SHARE * len(distinct))), (len(distinct) - _FEWEST_OTHERS) // 2)
    if most < 1:
        return None
    gaps, least = np.diff(distinct), _APART * (distinct[-most - 1] - distinct[most])
    first = np.flatnonzero(gaps[:most] > least).max(initial=-1) + 1
    last = len(gaps) - 1 - np.flatnonzero(gaps[::-1][:most] > least).max(initial=-1)
    low, high = distinct[first], distinct[last]
    if (added := np.ptp(distinct) - (high - low)) <= _APART * (high - low):
        return None

    coordinate, strays = times.coordinate, np.flatnonzero((ticks < low) | (ticks > high))
    (dim,) = coordinate.dims
    labels = coordinate.to_index()
    named = ", ".join(str(label) for label in labels[strays].unique()[:_FEW])
    ends = (labels[np.argmax(ticks == end)] for end in (low, high))
    finding = (
        f"coordinate {coordinate.name!r} has {named}, far from its other dates, which run from "
        f"{' to '.join(map(str, ends))}"
    )
    remedy = f"Correct such dates, or drop them with da.drop_isel({{{dim!r}: {strays.tolist()}}})."
    return _Strays(float(added / np.median(gaps[first:last])), finding, remedy)
