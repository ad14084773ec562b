"""Type aliases shared by every layer."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from numpy.typing import NDArray

if TYPE_CHECKING:
    from cartopy.crs import Projection
    from matplotlib.colors import Colormap

Array = NDArray[Any]
Attributes = dict[Hashable, Any]
Shape = tuple[int, int]
Periodic = tuple[bool, bool]
# Quoted, so that importing xgmrf loads neither library.
ProjectionOption: TypeAlias = "Projection | Literal[False] | None"
ColormapOption: TypeAlias = "Colormap | str | None"
