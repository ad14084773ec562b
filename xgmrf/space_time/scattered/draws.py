"""Draws from the model, on the lattice and at a list of places."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from xgmrf._types import Array
from xgmrf.inference.fitting.estimation import Settings
from xgmrf.lattice.placement import Placement
from xgmrf.linalg.memory import require_memory
from xgmrf.models import SpaceTime
from xgmrf.space_time.filling.draws import Ancestry, Noise, draw_stack, seeded
from xgmrf.space_time.filling.prior import StackPrior
from xgmrf.space_time.scattered.places import placement_of

_OF_PLACES = 6  # The streams before it are those of `draw_stack`.


def lattice_draws(
    prior: StackPrior, ancestry: Ancestry, size: int, seed: tuple[Sequence[int], int]
) -> Iterator[tuple[Array, Noise]]:
    """Each by slice and cell, without its nugget; and streams for the rest of it.

    They are made one by one, so that runs of any length from one record agree.
    """
    for number in range(size):
        noise = seeded(*seed, number)
        modes = draw_stack(prior, ancestry, 1, noise)[0]
        fields = prior.frame.on_box(prior.frame.from_modes(modes))
        yield fields.reshape(len(fields), -1), partial(noise, _OF_PLACES)


def place_noise(noise: Noise, ancestry: Ancestry, slices: int, places: int, first: int) -> Array:
    """Standard normal, by slice and place; ``first`` counts a summary before the slices."""
    streams = [noise(0) for _ in range(first)]
    streams += [noise(1, ancestry.first + k) for k in range(slices)]
    return np.array([stream.standard_normal(places) for stream in streams])


def drawn_cells(places: Placement, noise: Noise) -> Array:
    """For each place one of the cells round it, for every slice; see `Placement.sampled`."""
    numbers = np.arange(places.shape[0] * places.shape[1]).reshape(1, *places.shape)
    return np.asarray(places.sampled(numbers, noise(2))[0].astype(np.int64))


def free_draws(
    model: SpaceTime,
    times: Array,
    settings: Settings,
    ancestry: Ancestry,
    size: int,
    seed: tuple[Sequence[int], int],
    *,
    denoise: bool,
) -> Array:
    """Without a mean, as (slice, draw, 1, place)."""
    places = placement_of(settings)
    prior, count = StackPrior(model, times, places.shape, places.periodic), len(places.cells)
    cells = size * count + 4 * prior.frame.size
    require_memory(8 * len(times) * cells, f"Making {size:,} draws", "Ask for fewer.")
    draws = np.empty((len(times), size, 1, count))
    for number, (free, noise) in enumerate(lattice_draws(prior, ancestry, size, seed)):
        draws[:, number, 0] = free[:, drawn_cells(places, noise)]
        if not denoise:
            normal = place_noise(noise, ancestry, len(times), count, 0)
            draws[:, number, 0] += np.sqrt(prior.nugget) * normal
    return draws
