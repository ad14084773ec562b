"""Coastlines that never hold up a map."""

import os
import threading
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path

import cartopy
import numpy as np
from cartopy.io import DownloadWarning, shapereader

from xgmrf._types import Array
from xgmrf.notices import warn

_DOWNLOAD_SECONDS = 3.0
_attempts: dict[str, tuple[threading.Thread, list[Path]]] = {}  # the latest, by scale


def coastlines(span: float) -> Array | None:
    """Longitude and latitude of the coasts, with NaN between lines; None if there is no file.

    ``span`` is the map's width in degrees, which decides the level of detail.
    """
    scales = (
        ["110m", "50m"] if span > 90 else ["50m", "110m"] if span > 10 else ["10m", "50m", "110m"]
    )
    path = next(filter(None, map(_on_disk, scales)), None)
    if path is None and not os.environ.get("XGMRF_OFFLINE"):
        path = _download("110m" if span > 90 else "50m")
    if path is None:
        warn(
            "The map has no coastlines: Natural Earth's files are not cached and were not "
            "downloaded. Draw it again with a network connection, or set CARTOPY_DATA_DIR."
        )
        return None
    return _read(path)


def _on_disk(scale: str) -> Path | None:
    for key in ("pre_existing_data_dir", "data_dir"):
        path = Path(
            cartopy.config[key], f"shapefiles/natural_earth/physical/ne_{scale}_coastline.shp"
        )
        if path.exists():
            return path
    return None


def _download(scale: str) -> Path | None:
    """cartopy's download has no timeout, so it runs on a thread, which a later map may wait for."""
    found: list[Path] = []

    def fetch() -> None:
        with suppress(Exception):  # Whatever went wrong, the map goes ahead without coastlines.
            found.append(Path(shapereader.natural_earth(scale, "physical", "coastline")))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DownloadWarning)
        if scale not in _attempts or not _attempts[scale][0].is_alive():
            _attempts[scale] = threading.Thread(target=fetch, daemon=True), found
            _attempts[scale][0].start()
        thread, result = _attempts[scale]
        thread.join(_DOWNLOAD_SECONDS)
    return next(iter(result), None)


@cache
def _read(path: Path) -> Array:
    shapes = shapereader.Reader(path).geometries()
    lines = [line for shape in shapes for line in getattr(shape, "geoms", [shape])]
    return np.vstack([np.vstack([line.coords, [np.nan, np.nan]]) for line in lines])
