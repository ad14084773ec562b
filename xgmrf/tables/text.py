"""Read numbers and angles from text, as spreadsheets and people write them."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import DataError

_BLANKS = {"", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", "-", "--", "---", ".", "\u2014"}
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2019": "'"})
_GROUPED = {
    mark: rf"[-+]?[1-9]\d{{0,2}}([{other} ']\d{{3}})+([{mark}]\d*)?" for mark, other in (".,", ",.")
}
_PLAIN = {mark: rf"[-+]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][-+]?\d+)?" for mark in ".,"}
_SUFFIX = re.compile(r"(?<=\d) ?(%|°[CF]?|[a-zµ][a-zµ/²³]{0,5}\d?|hPa|K)$")
_CODE = r"0\d+|[-+]?0\d{3,},\w"  # Leading zeros belong to codes, and to packed flags.
_CLASS = r"\d+[a-z]?"
_PART = r"(\d+(?:[.,]\d+)?)"
_MARK = r"[-\s°º˚:dms'\u2032\u2033\"]"
_PACKED = re.compile(r"^(\d{2,3})(\d\d)(\d\d) ?([NSEW])$")  # degrees, minutes and seconds
_ANGLE = re.compile(
    rf"([NSEW]?)\s*([-+]?){_PART}(?:{_MARK}+{_PART})?(?:{_MARK}+{_PART})?{_MARK}*([NSEWnew]?)"
)


class Reading(NamedTuple):
    """The numbers of a column, and the cells that held words in their place."""

    numbers: Array
    words: pd.Series  # how often each occurs
    units: str = ""  # that stood after every number


class _Cells(NamedTuple):
    codes: Array  # of each cell among the texts, or -1
    texts: pd.Series  # distinct and stripped, with None for a blank

    @classmethod
    def of(cls, values: Array) -> "_Cells":
        codes, labels = pd.factorize(np.ravel(values))
        texts = [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in labels]
        texts = [text.translate(_SIGNS).strip().lstrip("'") for text in texts]
        return cls(
            codes, pd.Series([None if t.lower() in _BLANKS else t for t in texts], dtype=object)
        )

    def reading(self, numbers: Array, shape: tuple[int, ...], units: str = "") -> Reading | None:
        """Return None unless most of the cells, or most of the distinct ones, are numbers."""
        counts = np.bincount(self.codes[self.codes >= 0], minlength=len(numbers))
        good = ~np.isnan(numbers)
        bad = ~good & self.texts.notna().to_numpy()
        if not good.any() or (counts[good].sum() < counts[bad].sum() and good.sum() <= bad.sum()):
            return None
        words = pd.Series(counts[bad], self.texts[bad]).groupby(level=0).sum()
        return Reading(np.append(numbers, np.nan)[self.codes].reshape(shape), words, units)


def decimal_mark(values: Array) -> str | None:
    """Return the mark that a column's cells show to be its decimal one, if they show it."""
    return _mark_of(_Cells.of(values).texts) if values.dtype.kind in "OSUT" else None


def _first_cells(values: xr.Variable) -> pd.Series:
    if values.dtype.kind not in "OSUT" or values.chunks is not None or not values.ndim:
        return pd.Series([], dtype=object)
    return _Cells.of(np.asarray(values[(slice(200),) * values.ndim].values)).texts.dropna()


def has_unclear_commas(values: xr.Variable) -> bool:
    """Whether a column has numbers such as "3,730", and nothing that says how to read them."""
    texts = _first_cells(values)
    return bool(texts.str.fullmatch(r"[-+]?\d+,\d{3}").any()) and _mark_of(texts) is None


def is_code(values: xr.Variable) -> bool:
    """Whether a column is text throughout, of whole numbers or of classes such as "4a".

    Had it been meant as numbers, whatever read the file would have made it so.
    """
    if not len(texts := _first_cells(values)) or not texts.str.fullmatch(_CLASS).all():
        return False
    labels = pd.Series(pd.unique(np.ravel(values.values)), dtype=object).dropna()
    is_text = pd.api.types.infer_dtype(labels) == "string"
    return bool(is_text and labels.str.fullmatch(_CLASS).all())


def number_like(values: xr.Variable) -> str | None:
    """Return an example if most of a column's text is a number with flags, such as "12.5 A"."""
    texts = _first_cells(values)
    alike = texts[texts.str.fullmatch(r"[<>~]? ?[-+]?\d[\d.]*[^\d.:/-].{0,3}").to_numpy(bool)]
    return str(alike.iloc[0]) if len(alike) > max(len(texts) / 2, 5) else None


def _mark_of(texts: pd.Series) -> str | None:
    point, comma = (np.count_nonzero(~np.isnan(_parsed(texts, mark))) for mark in ".,")
    return None if point == comma else "." if point > comma else ","


def _parsed(texts: pd.Series, mark: str) -> Array:
    valid = texts.str.fullmatch(f"{_PLAIN[mark]}|{_GROUPED[mark]}", na=False).to_numpy(bool)
    digits = texts[valid].str.replace(rf"[^-+\deE{mark}]", "", regex=True).str.replace(",", ".")
    numbers = np.full(len(texts), np.nan)
    numbers[valid] = digits.to_numpy(object).astype(float)
    return numbers


def read_numbers(values: Array, name: Hashable, usual_mark: str | None) -> Reading | None:
    """Read a column as numbers, or return None if it is one of names or codes.

    ``usual_mark`` is the decimal mark of the rest of the table, which decides what "1,234" is.
    """
    cells = _Cells.of(values)
    texts, units = cells.texts, ""
    known = texts.dropna()
    if not len(known) or known.str.fullmatch(_CODE).any():
        return None
    suffixes = known.str.extract(_SUFFIX, expand=False)
    if suffixes.nunique() == 1 and suffixes.notna().mean() > 0.5:
        units, texts = suffixes.dropna().iloc[0], texts.str.replace(_SUFFIX, "", regex=True)
    mark = _mark_of(texts) or usual_mark
    if mark is None and (grouped := known.str.fullmatch(r"[-+]?\d+,\d{3}")).any():
        if not (known.str.fullmatch(r"[-+]?\d+") & ~grouped).any():
            raise DataError(
                f"{known.iloc[0]!r} in the column {name!r} could have a decimal comma, or one "
                "between thousands. Read the file with decimal=',' or with thousands=',', and with "
                "any words in na_values=."
            )
        mark = "."  # Decimals would not all have three digits or none.
    numbers = _parsed(texts, mark or ".")
    # A few cells may have been typed with the other mark.
    numbers = np.where(np.isnan(numbers), _parsed(texts, "," if mark != "," else "."), numbers)
    return cells.reading(numbers, values.shape, units)


def read_angles(values: Array) -> Reading | None:
    """Read latitudes or longitudes such as "46,5", "46.5 N" and "8°30'15\\"W" as degrees."""
    cells = _Cells.of(values)
    return cells.reading(np.array([_degrees(text) for text in cells.texts], float), values.shape)


def _degrees(text: str | None) -> float:
    text = text and _PACKED.sub(r"\1 \2 \3\4", text)
    if text is None or not (match := _ANGLE.fullmatch(text)):
        return np.nan
    before, sign, *parts, after = match.groups()
    whole, minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts)
    if minutes >= 60 or seconds > 60:
        return np.nan
    negative = sign == "-" or (before + after).upper() in ("S", "W")
    return (-1 if negative else 1) * (whole + minutes / 60 + seconds / 3600)
