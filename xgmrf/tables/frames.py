"""Turn a DataFrame into a Dataset of columns, without the rows that only a spreadsheet needs."""

import re
from collections.abc import Hashable

import pandas as pd
import xarray as xr

from xgmrf.errors import GridError
from xgmrf.grids.recognition import X, Y
from xgmrf.grids.spellings import axis_name
from xgmrf.tables.dtypes import numpy_values
from xgmrf.tables.text import read_numbers

ROWS = "index"
_UNNAMED = re.compile(r"Unnamed: \d+(_level_\d+)?|")


def as_dataset(table: pd.DataFrame | pd.Series) -> xr.Dataset:
    """Return the columns, and any index that has a name or dates, along one dimension."""
    frame = table.to_frame(table.name or "geometry") if isinstance(table, pd.Series) else table
    system = next((c.array.crs for _, c in frame.items() if str(c.dtype) == "geometry"), None)
    frame = _with_index(pd.DataFrame(frame))
    units: dict[Hashable, str] = {}
    if frame.columns.nlevels == 2:  # A second header row holds units.
        units = {name: unit for name, unit in frame.columns if not _UNNAMED.fullmatch(str(unit))}
        frame = frame.droplevel(1, axis=1)
    frame = frame.rename(columns=_tidied)
    if len(repeated := frame.columns[frame.columns.duplicated()]):
        raise GridError(f"several columns are called {repeated[0]!r}. Rename or drop all but one.")
    blank = [n for n, c in frame.items() if _UNNAMED.fullmatch(str(n)) and _says_nothing(c)]
    frame, below = _without_units_row(_without_headers(frame.drop(columns=blank).dropna(how="all")))
    if not len(frame):
        raise GridError("the table has no rows. Check the selection, and how the file was read.")
    units = {_tidied(name): unit for name, unit in (units | below).items()}
    columns = {}
    for name, column in frame.items():
        attrs = {"units": units[name].strip("[]() ")} if name in units else {}
        if str(column.dtype) == "geometry" and system is not None:
            attrs["crs"] = system.to_wkt()
        columns[name] = xr.Variable([ROWS], numpy_values(column), attrs)
    return xr.Dataset({ROWS: frame.index.to_numpy()} | columns, attrs=dict(table.attrs))


def _tidied(name: Hashable) -> Hashable:
    return name.strip().lstrip("\ufeff") if isinstance(name, str) else str(name)


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    index = frame.index
    if index.names == [None] and isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        frame = frame.rename_axis("time")
    named = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(named) if named else frame
    return frame if frame.index.nlevels == 1 else frame.reset_index(drop=True)


def _says_nothing(column: pd.Series) -> bool:
    """Whether a column without a heading is empty, or numbers the rows as `to_csv` does."""
    known = column.dropna()
    return not len(known) or (known.dtype.kind in "iu" and known.is_unique)


def _without_headers(frame: pd.DataFrame) -> pd.DataFrame:
    """Files that were joined end to end repeat their header."""
    texts = [name for name, column in frame.items() if column.dtype.kind == "O"]
    if 2 * len(texts) <= frame.shape[1]:
        return frame
    matches = sum(frame[name].astype(str).str.strip() == name for name in texts)
    return frame[2 * matches <= frame.shape[1]]


def _without_units_row(frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[Hashable, str]]:
    """A first row with no number in it, above columns of numbers, gives their units."""
    first = frame.iloc[0].dropna() if len(frame) > 2 else pd.Series()
    if not len(first) or not all(isinstance(cell, str) for cell in first):
        return frame, {}
    if _has_places(list(first)) and not _has_places(list(frame)):  # It is the true header.
        return frame, {}
    if any(re.match(r"\s*[-+]?[.,]?\d", cell) and cell.strip() != "1" for cell in first):
        return frame, {}
    numeric = [n for n in first.index if read_numbers(numpy_values(frame[n].iloc[1:50]), n, ".")]
    return (frame.iloc[1:], first[numeric].to_dict()) if numeric else (frame, {})


def no_places(ds: xr.Dataset) -> GridError:
    """Return the error for a table in which no coordinates were found, with the likeliest cause."""
    names = [str(name) for name in ds.variables]
    texts = [
        n for n, v in ds.items() if v.dtype.kind == "O" and (axis_name(n, Y) or axis_name(n, X))
    ]
    if texts and _has_places(names):
        return GridError(
            f"the column {texts[0]!r}, with cells such as {ds[texts[0]].values.flat[0]!r}, cannot "
            "be read as coordinates. Convert it to signed decimal numbers."
        )
    for mark in ";\t|, ":
        if any(_has_places(name.split(mark)) for name in names):
            sep = r"\s+" if mark == " " else mark
            return GridError(
                f"the table's columns, {names}, were not split. Read it with pd.read_csv(path, "
                f"sep={sep!r})."
            )
    columns = [v.values[:30] for v in ds.variables.values() if v.ndim == 1 and v.dtype.kind == "O"]
    for cells in zip(*columns, strict=False):
        if _has_places(re.split(r"[;,\t]", ";".join(map(str, cells)))):
            return GridError(
                f"the table's header, {list(cells)}, stands below other lines. Skip those, as with "
                "pd.read_csv(path, skiprows=...)."
            )
    return GridError(
        f"no two columns say where the rows are; there are {names}. Name them with x= and y=, and "
        "give their reference system with crs=."
    )


def _has_places(names: list[str]) -> bool:
    ys, xs = ({name for name in names if axis_name(name, axis)} for axis in (Y, X))
    return bool(ys - xs and xs - ys)
