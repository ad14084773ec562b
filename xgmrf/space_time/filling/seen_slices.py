"""The slices of a run that have values, given those values. Arrays are (time, column, cell)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xgmrf._types import Array
from xgmrf.space_time.filling.draws import Ancestry, Noise, draw_stack, seeded
from xgmrf.space_time.filling.posterior import StackPosterior
from xgmrf.space_time.filling.precision import StackPrecision, turned
from xgmrf.space_time.filling.resemblance import Learner
from xgmrf.space_time.filling.stand_ins import StandIns

# Root mean squares, in standard errors: for a draw, and where only sums of squares are wanted.
_DRAW_TOLERANCE, _SQUARES_TOLERANCE = 0.03, 0.1
_ROUNDS = 2  # of learning


class KrigingErrors(NamedTuple):
    """Those of some stacks from the model."""

    noisy: Array
    forces: Array  # that cause them
    denoised: Array | None


class SeenSlices:
    """``errors`` and ``matter`` are as for `StackPosterior`."""

    def __init__(
        self,
        plain: StackPrecision,
        data: Array,
        errors: Array,
        matter: Array,
        on_step: Callable[[], object],
    ) -> None:
        self._plain, self._data, self._errors = plain, data, errors
        self._matter, self._on_step = matter, on_step
        self.observed = errors < np.inf
        levels = data.sum(axis=2) / np.maximum(self.observed.sum(axis=1, keepdims=True), 1)
        flat = levels[..., None] * plain.prior.constant
        self._guess = np.where(self.observed[:, None], data, flat)
        self.posterior = self._given(plain, StandIns(plain, errors))

    def _given(self, precision: StackPrecision, stand_ins: StandIns) -> StackPosterior:
        return StackPosterior(precision, stand_ins, self._errors, self._matter, self._on_step)

    def learn(self, *, rough: bool) -> None:
        """Take the covariance over the slices from the data; see `Learner`."""
        shares = self.observed.sum(axis=1) / max(self.observed.any(axis=0).sum(), 1)
        learner = Learner(self._plain.prior, shares, self._plain.few)
        for number in range(_ROUNDS):
            self._guess = self.kriged(None)
            error = self.rough_errors(1, seeded([1], number), denoise=False).noisy
            modes = self.posterior.precision.modes_about_mean(np.hstack([self._guess, error]))
            precision = self._plain.having(learner.learn(modes))
            stand_ins = self.posterior.stand_ins
            stand_ins.follow(precision, closely=number == _ROUNDS - 1 and not rough)
            self.posterior = self._given(precision, stand_ins)

    def kriged(self, tolerance: float | None) -> Array:
        """With every value within this many standard errors, or else roughly."""
        posterior = self.posterior
        if tolerance is None:
            return posterior.krige(self._data, self._guess, posterior.typical, _SQUARES_TOLERANCE)
        return posterior.krige(self._data, self._guess, posterior.worst, tolerance)

    def rough_errors(self, count: int, noise: Noise, *, denoise: bool) -> KrigingErrors:
        """Of new stacks."""
        prior = self._plain.prior
        times = prior.times[prior.first :]
        modes, nuggets = draw_stack(prior, Ancestry.of(times, 0, len(times)), count, noise)
        return self.errors_of(modes, nuggets, noise, _SQUARES_TOLERANCE, denoise=denoise)

    def errors_of(
        self,
        modes: Array,
        nuggets: Array,
        noise: Noise,
        tolerance: float = _DRAW_TOLERANCE,
        *,
        denoise: bool,
    ) -> KrigingErrors:
        """Of stacks from the plain model, as `draw_stack` gives them. Overwrites both parts."""
        precision, frame = self.posterior.precision, self._plain.prior.frame
        modes += turned(frame.to_modes, nuggets, nuggets)
        precision.resemblance.mix(modes)
        stacks = frame.from_modes(modes) if denoise else None
        errors, forces = self.posterior.kriging_errors(modes, noise, tolerance)
        if stacks is None:
            return KrigingErrors(errors, forces, None)
        precision.resemblance.mix(nuggets)
        missed = frame.from_modes(nuggets) - precision.noise_in(stacks - errors)
        return KrigingErrors(errors, forces, errors - missed)
