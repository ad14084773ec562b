"""Work through many slices, so that one that fails does not stop the rest."""

from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from enum import IntEnum

import numpy as np

from xgmrf._types import Array
from xgmrf.errors import ConstantFieldError, DataError, EmptyFieldError, NumericalError
from xgmrf.inference.covariance import Covariance
from xgmrf.inference.design import Design
from xgmrf.inference.fitting.doubts import Doubt, doubts_about
from xgmrf.inference.fitting.estimation import Estimate, Settings, estimate
from xgmrf.inference.fitting.pool import LocalPool
from xgmrf.inference.samples import Field, Group, Sample, digest, prepare
from xgmrf.linalg.threads import parallel_map
from xgmrf.models import FieldModel, Model

Emit = Callable[..., None]  # takes a slice's index, and its results by name
_SMALL_CELLS = 100_000


class Status(IntEnum):
    """What became of a slice. The numbers are part of the saved format."""

    OK = 0
    NOT_CONVERGED = 1
    EMPTY = 2
    CONSTANT = 3
    FAILED = 4


_STATUSES: dict[type, Status] = {EmptyFieldError: Status.EMPTY, ConstantFieldError: Status.CONSTANT}


class Slices:
    """Fields, each with its model (None where an earlier fit failed) and its `Status`.

    If ``strict``, a failure is raised and not recorded. ``inherited`` has the statuses from earlier
    work of the same call, which has warned of them.
    """

    def __init__(
        self,
        fields: Sequence[Field],
        models: Sequence[Model | None],
        settings: Settings,
        *,
        strict: bool,
        inherited: Sequence[int] | int = Status.OK,
        on_done: Callable[[int], object] = lambda count: None,
        on_stage: Callable[[str], object] = lambda name: None,
    ) -> None:
        self.fields, self.models, self.settings = fields, models, settings
        self.status = np.zeros(len(fields), np.int8)  # from this work alone; see `outcome`
        self.first_failure: Exception | None = None
        self.doubts: Counter[Doubt] = Counter()
        self._inherited = np.full(len(fields), inherited, np.int8)
        self._needless = np.zeros(len(fields), bool)  # those with nothing to fill
        self.strict, self._on_done, self.stage = strict, on_done, on_stage
        self._designs: dict[bytes, Design] = {}

    @property
    def outcome(self) -> Array:
        """The status that is returned. An earlier failure stands, as the cause of any later one."""
        failed = self._inherited > Status.NOT_CONVERGED
        return np.where(failed, self._inherited, np.maximum(self.status, self._inherited))

    @property
    def has_news(self) -> bool:
        """Whether anything went wrong that matters, and has not been warned of."""
        return bool(((self.outcome != self._inherited) & ~self._needless).any())

    def _is_new(self, indices: Sequence[int]) -> bool:
        """Whether a failure of these slices is more than the result of an earlier one."""
        return bool((self._inherited[list(indices)] <= Status.NOT_CONVERGED).any())

    def record(self, indices: Sequence[int], error: Exception) -> None:
        """Note a failure against these slices."""
        self.status[list(indices)] = _STATUSES.get(type(error), Status.FAILED)
        if self._is_new(indices):
            self.first_failure = self.first_failure or error.with_traceback(None)

    @contextmanager
    def attempt(self, indices: Sequence[int]) -> Iterator[None]:
        """Record a failure of the enclosed work against these slices."""
        try:
            yield
        except (DataError, NumericalError) as error:
            if self.strict and self._is_new(indices):
                raise
            self.record(indices, error)

    def model(self, index: int) -> FieldModel:
        """A slice's model; raises if it has none."""
        if (model := self.models[index]) is None:
            if np.isnan(self.fields[index].values).all():
                raise EmptyFieldError("every value is NaN, and the fit has no parameters either.")
            raise DataError("the fit has no parameters for this slice; see its `status`.")
        assert isinstance(model, FieldModel)
        return model

    def sample(self, index: int) -> Sample:
        """A slice, checked; raises if it cannot be used."""
        model = self.model(index)
        sample = prepare(self.fields[index], model.mu, self._designs)
        if model.free_parameters():
            sample.require_variation()
        return sample

    def samples(self, indices: Sequence[int]) -> dict[int, Sample]:
        """Those of these slices that can be used."""
        samples = {}
        for index in indices:
            with self.attempt([index]):
                samples[index] = self.sample(index)
        return samples

    def _estimate(self, samples: dict[int, Sample]) -> Estimate | None:
        indices, result = list(samples), None
        if indices:
            with self.attempt(indices):
                model = self.model(indices[0])
                pool = LocalPool(list(samples.values()), self.settings.method)
                result = estimate(pool, model, self.settings)
                self.doubts.update(doubts_about(result, model, pool, self.settings))
                self.status[indices] = Status.OK if result.converged else Status.NOT_CONVERGED
        return result

    def fit(self, indices: Sequence[int]) -> tuple[list[int], Estimate | None]:
        """One estimate from all of these slices, and those that could take part in it."""
        samples = self.samples(indices)
        result = self._estimate(samples)
        self._on_done(len(indices))
        return list(samples), result

    def without_fit(self, index: int, *, denoise: bool) -> Array | None:
        """A slice's filled map, if it is constant or has nothing to fill."""
        field, result = self.fields[index], None
        gaps = np.isnan(field.values)
        if np.isinf(field.values).any():
            return None
        if not (denoise or gaps.all() or (gaps & field.wanted).any()):
            self._needless[index], result = True, field.values
        if (flat := self._if_constant(index)) is not None:
            self.status[index], result = Status.CONSTANT, flat
        elif self._needless[index] or self._inherited[index] == Status.CONSTANT:
            self._inherited[index] = Status.OK  # It does not matter here, or does not hold here.
        if result is not None:
            self._on_done(1)
        return result

    def _if_constant(self, index: int) -> Array | None:
        field, model = self.fields[index], self.models[index]
        if model is not None and not model.free_parameters():
            return None
        if field.mean_errors is not None:  # A tile is constant only if its whole slice is.
            return field.at_spare_mean()
        with suppress(DataError):  # `each_group` records it.
            sample = prepare(field, None if model is None else self.model(index).mu, self._designs)
            if sample.is_constant:
                return sample.filled_with_mean()
        return None

    def each_group(
        self,
        work: Callable[[Group, Covariance], None],
        *,
        predicting: bool,
        skip: Container[int] = (),
    ) -> None:
        """Do ``work`` once for each set of slices that can share a factorisation."""
        shared: dict[tuple[FieldModel, bytes], dict[int, Sample]] = defaultdict(dict)

        def finish(model: FieldModel, group: Group) -> None:
            with self.attempt(list(group.members)):
                work(group, Covariance.of(model))
            self._on_done(len(group.members))

        def fit_and_finish(samples: dict[int, Sample]) -> None:
            if result := self._estimate(samples):
                model, group = result.model, Group(samples, method, predicting=predicting)
                if result.factored and group.has_engine_of(result.factored[0]):
                    group.factored = result.factored[1]
                del result
                finish(model, group)

        method, free = self.settings.method, []
        # Small slices cannot keep several threads busy each, so they are shared out whole.
        small = len(self.fields) > 1 and self.fields[0].values.size < _SMALL_CELLS
        for index in range(len(self.fields)):
            if index in skip:
                continue
            if not (samples := self.samples([index])):
                self._on_done(1)
            elif not self.model(index).free_parameters():
                # The cells wanted set the engine's box, and so what a seed draws.
                key = samples[index].pattern + digest(np.packbits(self.fields[index].wanted))
                shared[replace(self.model(index), mu=None), key].update(samples)
            elif small:
                free.append(samples)
            else:
                fit_and_finish(samples)
        parallel_map(fit_and_finish, free)
        for (model, _), members in shared.items():
            finish(model, Group(members, method, predicting=predicting))
