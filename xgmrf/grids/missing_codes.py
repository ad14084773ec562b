"""Find the numbers, such as -9999, that stand for a missing value though nothing declares them."""

import re

import numpy as np

from xgmrf._types import Array

_NINES = re.compile(r"-?99+(\.9+)?|-9\.99+|-(8888|7777|6999|999[0-8]|1000+)")
_LIMITS = (-32768.0, -32767.0, 32767.0, 65535.0, -(2.0**31), 1 - 2.0**31, 2.0**31 - 1)
_SCALED_LIMIT = re.compile(r"(-32768|-?32767|65535)0*")  # its digits, after a scale factor
_LONG_NINES = re.compile(r"-?999+(\.9+)?")
_HUGE = 1e19  # Fill values such as 1e20 and 3.4e38 lie beyond, and come in many forms.
_MOST_CODES = 3  # at either end of the values
_FOR_QUARTILES = 20  # values


def missing_codes(values: Array) -> list[float]:
    """Return the extreme values that are customary codes and stand apart from all the others.

    A code stands apart if the gap to the others is a good part of its own size, and is also wide
    beside their tail. So 99 is no code among percentages, nor is -999 among depths of the sea.
    """
    known = np.ravel(values)
    known = known[np.isfinite(known)] if known.dtype.kind == "f" else known
    codes: list[float] = []
    for side in (-1, 1) if known.size and known.dtype.kind in "iuf" else ():
        rest, run = known, list[float]()
        while len(run) < _MOST_CODES and _is_customary(end := _extreme(rest, side)):
            run.append(end)
            if not (rest := rest[rest != rest.dtype.type(end)]).size:
                break
            if _stands_apart(end, rest, side):
                codes, known, run = codes + run, rest, []
    return codes


def sole_code(values: Array) -> list[float]:
    """Return the code that all the values are, if it is one that hardly any field is throughout."""
    known = values[np.isfinite(values)]
    if not known.size or (value := float(known.min())) != known.max():
        return []
    return [value] if is_unmistakable(value) else []


def is_unmistakable(code: float) -> bool:
    """Whether a number is a code that is hardly ever a measurement, as 99 or -100 may be."""
    extreme = code >= 9999 or (code <= -99 and not re.fullmatch("-10+", f"{code:.7g}"))
    return extreme and _is_customary(code)


def listed(codes: list[float]) -> str:
    """Write the codes as a Python list would hold them, without its brackets."""
    return ", ".join(f"{code:.10g}" if code % 1 == 0 else f"{code:.7g}" for code in codes)


def _extreme(values: Array, side: int) -> float:
    return float(values.max() if side > 0 else values.min())


def _is_customary(value: float) -> bool:
    text = f"{value:.7g}"
    written = _NINES.fullmatch(text) or _SCALED_LIMIT.fullmatch(text.replace(".", ""))
    return abs(value) >= _HUGE or value in _LIMITS or bool(written)


def _stands_apart(code: float, rest: Array, side: int) -> bool:
    nearest = _extreme(rest, side)
    gap = abs(code - nearest)
    # A true extreme is seldom exactly such a number, so less of a gap will do.
    rare = bool(_LONG_NINES.fullmatch(f"{code:.7g}"))
    if gap <= abs(code) / (4 if rare else 2) or code * side < 0:
        return False
    if code < 0 and nearest >= code / 10:  # The quantity is hardly ever negative.
        return True
    share = 0.5 + side / 4 if len(rest) >= _FOR_QUARTILES else 0.5 - side / 2
    tail = abs(nearest - float(np.quantile(rest, share, method="nearest")))
    # The long tail of rain may reach 99 by itself.
    return gap > (3 if 0 < code < 100 else 0.5 if rare else 1) * tail
