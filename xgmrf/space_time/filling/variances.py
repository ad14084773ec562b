"""The variances of a run's kriging errors, of which a few draws need give only the lesser part.

An error is ``z + m``, where ``z`` is the stand-ins' response to its forces. Its covariance with
``z`` is their exact variance ``v``, so its own is ``v + E[(z + m) m]``. That of an empty slice is
exact given the others, and the draws add what it takes over from them. Maps are on the box.
"""

from collections.abc import Iterable

import numpy as np
import scipy.ndimage

from xgmrf._types import Array
from xgmrf.linalg.threads import parallel_map
from xgmrf.space_time.filling.draws import Batch, seeded
from xgmrf.space_time.filling.empty_slices import EmptySlices
from xgmrf.space_time.filling.seen_slices import SeenSlices

_WIDTH, _MANY = 7.0, 128  # cells over which one draw would be smoothed; draws that need not be
_WIDER, _MOST_WIDE = 3.5, 0.7
_LEAST = 0.05  # of the stand-ins' variance, below which the draws cannot take it


def variances(
    seen: SeenSlices, empty: EmptySlices, rounds: Iterable[list[Batch]], *, denoise: bool
) -> tuple[Array, Array]:
    """Of the seen slices and of the empty ones."""
    stand_ins, prior = seen.posterior.stand_ins, seen.posterior.precision.prior
    on_box, sums, size = prior.frame.on_box, dict[str, Array](), 0

    def squares(batch: Batch) -> dict[str, Array]:
        found = seen.rough_errors(len(batch.draws), seeded([0], batch.number), denoise=denoise)
        carried = empty.given(found.noisy)
        pairs = {
            "rest": (found.noisy, found.noisy - stand_ins.apply(found.forces)),
            "carried": (carried, carried),
        }
        if found.denoised is not None:
            pairs["denoised"] = found.denoised, found.denoised
        return {name: on_box(np.einsum("tdn,tdn->tn", *pair)) for name, pair in pairs.items()}

    for together in rounds:
        size += sum(len(batch.draws) for batch in together)
        for found in parallel_map(squares, together):
            sums = {name: values + sums.get(name, 0) for name, values in found.items()}

    exact, observed = stand_ins.variances(), on_box(seen.observed)
    width = _WIDTH * max(size**-0.5 - _MANY**-0.5, 0)
    of_seen = exact + _smoothed(sums["rest"] / size, exact, ~observed, width)
    of_seen = np.where(observed, 0, np.maximum(of_seen, _LEAST * exact))

    of_empty = sums["carried"] / size
    if len(of_empty):
        own, everywhere = empty.variances(), np.ones(of_empty.shape, bool)
        scale = empty.beside(of_seen) + (own + prior.nugget) / 4
        of_empty = own + _smoothed(of_empty, scale, everywhere, 1.5 * width)
    if not denoise:
        return of_seen, of_empty + prior.nugget

    if seen.posterior.precision.resemblance.bands:
        # The nugget is mixed, so only draws can tell it.
        in_gaps = _smoothed(sums["denoised"] / size, of_seen, ~observed, 2 * width)
    else:
        # It is independent of the data wherever there is no value.
        in_gaps = np.maximum(of_seen - prior.nugget, _LEAST * exact)
    at_values = _smoothed(sums["denoised"] / size, prior.nugget + exact, observed, width)
    return np.where(observed, at_values, in_gaps), of_empty


def _smoothed(values: Array, scale: Array, cells: Array, width: float) -> Array:
    """Values on ``cells``, as a smooth multiple of ``scale``.

    Deep among those cells the errors are broad, and so is the noise of the draws. So the more of
    its surroundings they fill, the more a cell takes of a wider mean.
    """
    cells = cells & (scale > 0)
    ratio = np.divide(values, scale, out=np.zeros(values.shape), where=cells)

    def mean(width: float) -> tuple[Array, Array]:
        total, share = (
            scipy.ndimage.gaussian_filter(part, (0, width, width), truncate=2.5)
            for part in (ratio, 1.0 * cells)
        )
        return np.divide(total, share, out=np.zeros(ratio.shape), where=cells), share

    (near, _), (wide, share) = mean(width), mean(_WIDER * width)
    return np.asarray(scale * (near + _MOST_WIDE * share**2 * (wide - near)))
