"""Work through many slices, so that one that fails does not stop the rest."""

from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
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

_SMALL_CELLS = 100_000


class Status(IntEnum):
    """What became of a slice. The numbers are part of the saved format."""

    OK = 0
    NOT_CONVERGED = 1
    EMPTY = 2
    CONSTANT = 3
    FAILED = 4


def allowing_constant(allowed: bool) -> AbstractContextManager[None]:
    """A constant field has no fit, and needs none if it is only to be filled."""
    return suppress(ConstantFieldError) if allowed else nullcontext()


class Slices:
    """Slices, each with its model (None where an earlier fit failed) and its `Status`.

    A ``strict`` stack raises at a failure and does not record it.
    """

    def __init__(
        self,
        fields: Sequence[Field],
        models: Sequence[Model | None],
        settings: Settings,
        *,
        strict: bool,
        on_done: Callable[[int], object] = lambda count: None,
    ) -> None:
        self.fields, self.models, self.settings = fields, models, settings
        self.status = np.zeros(len(fields), np.int8)
        self.first_failure: Exception | None = None
        self.doubts: Counter[Doubt] = Counter()
        self.needless: set[int] = set()  # slices with nothing to fill, whose status is no matter
        self._strict, self._on_done = strict, on_done
        self._designs: dict[bytes, Design] = {}

    @contextmanager
    def attempt(self, indices: Sequence[int]) -> Iterator[None]:
        """Record a failure of the enclosed work against these slices."""
        try:
            yield
        except (DataError, NumericalError) as error:
            if self._strict:
                raise
            known: dict[type, Status] = {
                EmptyFieldError: Status.EMPTY,
                ConstantFieldError: Status.CONSTANT,
            }
            self.status[list(indices)] = known.get(type(error), Status.FAILED)
            self.first_failure = self.first_failure or error.with_traceback(None)

    def model(self, index: int) -> FieldModel:
        """A slice's model; raises if it has none."""
        if (model := self.models[index]) is None:
            if np.isnan(self.fields[index].values).all():
                raise EmptyFieldError("every value is NaN, and the fit has no parameters either.")
            raise DataError("the fit has no parameters for this slice; see its `status`.")
        assert isinstance(model, FieldModel)
        return model

    def samples(self, indices: Sequence[int]) -> dict[int, Sample]:
        """Those of these slices that can be used."""
        samples = {}
        for index in indices:
            with self.attempt([index]):
                model = self.model(index)
                sample = prepare(self.fields[index], model.mu, self._designs)
                if model.free_parameters():
                    sample.require_variation()
                samples[index] = sample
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

    def is_empty_tile(self, index: int) -> bool:
        """Whether a slice has no values, and yet has a model and a mean from the whole grid."""
        return (
            self.settings.tiled
            and self.models[index] is not None
            and bool(np.isnan(self.fields[index].values).all())
        )

    def without_fit(self, index: int, *, denoise: bool) -> Array | None:
        """A slice's filled map, if it is constant or has nothing to fill."""
        field, model = self.fields[index], self.models[index]
        gaps = np.isnan(field.values)
        if gaps.all() or np.isinf(field.values).any():
            return None
        result = None
        if not denoise and not (gaps & field.wanted).any():
            self.needless.add(index)
            result = field.values
        if model is None or model.free_parameters():
            with suppress(DataError):  # `each_group` records it.
                sample = prepare(
                    field, None if model is None else self.model(index).mu, self._designs
                )
                if sample.is_constant:
                    self.status[index], result = Status.CONSTANT, sample.filled_with_mean()
        self._on_done(result is not None)
        return result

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
