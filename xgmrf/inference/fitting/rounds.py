"""A pooled search in rounds, each a pure function, so that a cluster can share and repeat them.

In a round every slice answers one question. The search is then run again from its start on the
answers so far, which costs next to nothing, until it asks a new question or ends.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xgmrf._types import Array
from xgmrf.errors import ConstantFieldError, DataError, EmptyFieldError, NumericalError
from xgmrf.inference.covariance import Covariance
from xgmrf.inference.fitting.derivatives import Derivatives
from xgmrf.inference.fitting.doubts import Doubt, doubts_about
from xgmrf.inference.fitting.estimation import Estimate, Settings, estimate
from xgmrf.inference.fitting.pool import LocalPool, Outline, Pool
from xgmrf.inference.fitting.results import report_fit
from xgmrf.inference.fitting.search_space import SearchSpace
from xgmrf.inference.fitting.start import Differences, differences_under
from xgmrf.inference.likelihood import Likelihood, SliceTerms
from xgmrf.inference.slices import Emit, Slices, Status
from xgmrf.models import FieldModel

ROUNDS = 30  # A search that would ask more ends unconverged.
# For the derivatives at a point, for a likelihood alone, or for nothing more.
Question = tuple[SearchSpace, Array] | Covariance | None


class Introduction(NamedTuple):
    """A slice's answer in the first round. One that cannot take part gives its error."""

    model: FieldModel
    outline: Outline
    differences: Differences


class Share(NamedTuple):
    """Its answer in a later one. One slice of each chunk carries the derivatives of them all."""

    terms: SliceTerms
    derivatives: Derivatives | None


class SearchState:
    """How far a search has come: to a ``question``, a ``result`` or a ``failure``."""

    def __init__(
        self, introductions: Sequence[Any], answers: Sequence[Derivatives | NumericalError]
    ) -> None:
        self.introductions, self.answers = introductions, answers
        self.used = [k for k, given in enumerate(introductions) if isinstance(given, Introduction)]
        self.question: Question = None
        self.result: Estimate | None = None
        self.failure: DataError | NumericalError | None = None
        self.doubts: list[Doubt] = []


class _UnansweredError(Exception):
    pass


class _Replay(Pool):
    def __init__(self, state: SearchState) -> None:
        self._state, self._asked = state, 0
        self._members = [state.introductions[k] for k in state.used]
        self.outlines = [member.outline for member in self._members]

    def _answer(self, question: Question) -> Derivatives:
        if self._asked == len(self._state.answers):
            # The last round is kept for a likelihood.
            if self._asked >= (ROUNDS if isinstance(question, Covariance) else ROUNDS - 1):
                raise NumericalError("the pooled search ran out of rounds. Hold a parameter.")
            self._state.question = question
            raise _UnansweredError
        answer, self._asked = self._state.answers[self._asked], self._asked + 1
        if isinstance(answer, NumericalError):
            raise answer
        return answer

    def differences(self, index: int) -> Differences:
        return self._members[index].differences

    def derivatives(self, space: SearchSpace, theta: Array, *, reml: bool) -> Derivatives:
        return self._answer((space, theta.copy()))

    def likelihood(self, covariance: Covariance) -> Likelihood:
        return self._answer(covariance).likelihood


def introduce(slices: Slices, emit: Emit) -> None:
    """The first round."""
    for index in range(len(slices.fields)):
        try:
            sample = slices.sample(index)
        except DataError as error:
            emit(index, answer=error.with_traceback(None))
        else:
            method = slices.settings.method
            summary = Outline.of(sample, method), differences_under(method, sample)
            emit(index, answer=Introduction(slices.model(index), *summary))


def answer(slices: Slices, emit: Emit, indices: Sequence[int], question: Question) -> None:
    """A later round, for the slices of one search."""
    if question is None or not (samples := slices.samples(indices)):
        return
    pool = LocalPool(list(samples.values()), slices.settings.method)
    try:
        if isinstance(question, Covariance):
            found = Derivatives.zero(0, pool.likelihood(question))
        else:
            found = pool.derivatives(*question, reml=slices.settings.reml)
    except NumericalError as error:
        emit(indices[0], answer=error.with_traceback(None))
        return
    sums = replace(found, likelihood=Likelihood(), factored=None)
    for place, index in enumerate(samples):
        emit(index, answer=Share(found.likelihood.slices[place], None if place else sums))


def advance(settings: Settings, answers: Array, before: SearchState | None) -> SearchState:
    """The search, once its slices have given these answers."""
    given = list(answers.ravel())
    if before is None:
        state = SearchState(given, [])
    else:
        state = SearchState(before.introductions, [*before.answers, _summed(given)])
    if not state.used:
        kinds = {type(error): error for error in given}
        worst = [
            error
            for kind, error in kinds.items()
            if kind not in (EmptyFieldError, ConstantFieldError)
        ]
        state.failure = next(iter(worst), kinds.get(ConstantFieldError, given[0]))
        return state
    pool, model = _Replay(state), state.introductions[state.used[0]].model
    try:
        state.result = estimate(pool, model, settings)
        state.doubts = list(doubts_about(state.result, model, pool, settings))
    except _UnansweredError:
        pass
    except (DataError, NumericalError) as error:
        state.failure = error.with_traceback(None)
    return state


def _summed(answers: Sequence[Any]) -> Derivatives | NumericalError:
    if errors := [given for given in answers if isinstance(given, NumericalError)]:
        return errors[0]
    shares = [given for given in answers if isinstance(given, Share)]
    parts = [share.derivatives for share in shares if share.derivatives]
    return Derivatives(
        Likelihood({place: share.terms for place, share in enumerate(shares)}),
        np.sum([found.slopes for found in parts], axis=0),
        np.sum([found.curvatures for found in parts], axis=0),
    )


def conclude(
    slices: Slices,
    emit: Emit,
    search: SearchState,
    places: Mapping[int, int],
    cell: tuple[float, float],
) -> None:
    """Report the fit of some slices, which have these places in their pool."""
    if search.result:
        numbers = {place: number for number, place in enumerate(search.used)}
        own = {index: numbers[place] for index, place in places.items() if place in numbers}
        model = search.introductions[search.used[0]].model
        report_fit(slices, emit, list(places), own, model, search.result, cell)
        slices.status[list(places)] = Status.OK if search.result.converged else Status.NOT_CONVERGED
        if 0 in places.values():
            slices.doubts.update(search.doubts)
    for index, place in places.items():
        with slices.attempt([index]):
            # A tile that could not take part is no failure of its field.
            if place not in search.used and not slices.settings.longest_side:
                raise search.introductions[place]
            if search.failure:
                raise search.failure
