"""The coordinates in which the likelihood is maximised, and their bounds."""

import math
from itertools import compress

import numpy as np

from xgmrf._types import Array
from xgmrf.inference.covariance import Covariance
from xgmrf.lattice.precision import STEP
from xgmrf.models import FieldModel
from xgmrf.models.search import Coordinate, Extent

# The nugget's coordinate is log(nugget + _KNEE): linear near zero, which one step can then reach.
_KNEE = 0.3
# The slope by the nugget needs a little noise to be computed; a search that ends here means zero.
_NUGGET_FLOOR = 1e-6


class SearchSpace:
    """Maps a point in a box to a model's free parameters. The scale, if free, comes last."""

    def __init__(self, model: FieldModel, extent: Extent, *, known_errors: bool) -> None:
        self.model, self._shape = model, model.shape_search(extent)
        free, axes = model.free_parameters(), list(self._shape.axes)
        if "sigma" in free:
            lower, upper, guess = np.log(np.array([_NUGGET_FLOOR, 1e10, 0.3]) + _KNEE)
            axes.append(Coordinate("nugget", lower, upper, guess, 2.0))
        if "tau" in free:
            axes.append(Coordinate("scale", -np.inf, np.inf, 0.0, 2.0))
        self.names = [axis.name for axis in axes]
        self.lower, self.upper, self.guess, self.stride = (
            np.array([axis[1:] for axis in axes]).reshape(-1, 4).T
        )
        # The scale has a closed-form maximum unless some noise is given in absolute terms.
        self.profiled = "tau" in free and not model.sigma and not known_errors

    def covariance(self, theta: Array) -> Covariance:
        """The covariance at a point, which may be complex."""
        model, point = self.model, dict(zip(self.names, theta, strict=True))
        precision = self._shape.at(point)[0]
        scale = (
            np.exp(point["scale"]) if model.tau is None else 1 / (model.tau**2 * precision.center)
        )
        nugget = np.exp(point["nugget"]) - _KNEE if model.sigma is None else model.sigma**2 / scale
        return Covariance(precision.normalized(), scale, nugget)

    def tangents(self, theta: Array) -> list[Covariance]:
        """One tangent for each coordinate."""
        return [self.covariance(theta + 1j * STEP * unit) for unit in np.eye(len(theta))]

    def parameters(self, theta: Array) -> dict[str, float]:
        """The model's free parameters at a point."""
        precision, values = self._shape.at(dict(zip(self.names, theta, strict=True)))
        covariance = self.covariance(theta)
        if self.model.tau is None:
            values["tau"] = (covariance.scale * precision.center) ** -0.5
        if self.model.sigma is None:
            values["sigma"] = math.sqrt(max(covariance.scale * covariance.nugget, 0))
        return {name: float(value.real) for name, value in values.items()}

    def model_at(self, theta: Array) -> FieldModel:
        """The model with its covariance parameters held at a point; raises if it is impossible."""
        return self.model.holding(self.parameters(theta))

    def at_bounds(self, theta: Array) -> set[str]:
        """The parameters that a bound of the search decides."""
        low = set(compress(self.names, theta <= self.lower))
        high = set(compress(self.names, theta >= self.upper))
        bounded = self._shape.at_bounds(low, high)
        if "nugget" in low | high:
            bounded.add("sigma")
        return bounded

    def nugget_vanishes(self, theta: Array) -> bool:
        """Whether the nugget is free and at its floor."""
        if "nugget" not in self.names:
            return False
        k = self.names.index("nugget")
        return bool(theta[k] <= self.lower[k])
