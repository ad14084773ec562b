"""A field with a long range and a short one."""

from dataclasses import dataclass

from xgmrf.models.laplacian import Aspect, LaplacianModel


@dataclass(frozen=True, kw_only=True)
class TwoRange(LaplacianModel):
    """A field with precision ``tau**2 * (kappa**2 + A) * (kappa2**2 + A)``.

    It is ``Matern(nu=1)`` when the two kappas are equal and tends to ``Matern(nu=0)`` as
    ``kappa2`` grows, so it covers the roughness between them at the cost of ``nu=1``.

    Parameters
    ----------
    kappa : float, optional
        Inverse of the long range, per cell, beyond which correlation dies away.
    kappa2 : float, optional
        Inverse of the short range, below which the field is smooth. At least ``kappa``.
    tau, sigma, mu, aspect, shear
        As for `Matern`.
    """

    kappa: float | None = None
    kappa2: float | None = None
    tau: float | None = None
    sigma: float | None = None
    mu: float | None = None
    aspect: Aspect = "grid"
    shear: float | None = 0

    range_names = ("kappa", "kappa2")
    long_names = LaplacianModel.long_names | {"kappa2": "inverse of the short range, per cell"}
