"""The lattice Matérn field."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from xgmrf.errors import ModelError
from xgmrf.models.laplacian import Aspect, LaplacianModel


@dataclass(frozen=True)
class Matern(LaplacianModel):
    """The lattice Matérn field, with precision ``tau**2 * (kappa**2 + A)**(nu + 1)``.

    The data are ``mu + field + noise``, where the field is stationary on the infinite lattice and
    ``A`` is its negative Laplacian. A number holds a parameter, and ``None`` estimates it.

    Parameters
    ----------
    nu : {0, 1, 2}
        Smoothness.
    kappa : float, optional
        Inverse range, per cell.
    tau : float, optional
        Square root of the precision's scale. The field's spread is proportional to ``1 / tau``.
    sigma : float, optional
        Standard deviation of the independent noise (the nugget); 0 for none.
    mu : float, optional
        The mean.
    aspect : float, "grid" or None
        Cell width over cell height, as the field sees them. "grid" reads it from the coordinates.
    shear : float or None
        Tilts the correlation ellipse. Anything but 0 needs the slower partition engine.

    Examples
    --------
    >>> Matern(nu=1, sigma=0)
    Matern(nu=1, kappa=None, tau=None, sigma=0.0, mu=None, aspect='grid', shear=0.0)
    """

    nu: int = 1
    _: KW_ONLY
    kappa: float | None = None
    tau: float | None = None
    sigma: float | None = None
    mu: float | None = None
    aspect: Aspect = "grid"
    shear: float | None = 0

    structure = ("nu",)

    def __post_init__(self) -> None:
        if isinstance(self.nu, bool) or np.ndim(self.nu) or self.nu not in (0, 1, 2):
            raise ModelError(
                f"nu must be 0, 1 or 2, not {self.nu!r}. TwoRange covers the roughness between "
                "0 and 1."
            )
        object.__setattr__(self, "nu", int(self.nu))
        super().__post_init__()

    @property
    def range_names(self) -> tuple[str, ...]:
        return ("kappa",) * (self.nu + 1)

    def _name_words(self) -> list[str]:
        return [f"nu={self.nu}"]
