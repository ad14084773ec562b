"""Check the data, take out a first estimate of the mean, and group slices that share a mask."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xgmrf._types import Array
from xgmrf.engines.choice import Method
from xgmrf.engines.conditioned import Conditioned
from xgmrf.errors import ConstantFieldError, CovariateError, DataError, EmptyFieldError
from xgmrf.inference.design import Design

_BATCH_CELLS = 2_000_000


class Record(NamedTuple):
    """What a slice of a window or a tile is told of the whole stack."""

    levels: Array  # see `scene_levels`
    sums: Array | None  # over time, of each cell's values less their trend and their levels
    counts: Array | None


@dataclass(frozen=True)
class Field:
    """One 2-D slice on the lattice, with NaN in its gaps."""

    values: Array
    wanted: Array  # cells where a prediction is asked for
    covariates: Array  # (covariate, y, x)
    covariate_names: tuple[str, ...]
    error_sd: Array | None
    barrier: Array | None = None
    spare_mean: float = np.nan  # for a piece of a field, if its own data cannot give one
    trend: Array | float = 0.0  # the covariates' part of the mean, once their slopes are held
    mean_errors: Array | None = None  # (error, y, x): independent ones, in a mean that is held
    record: Record | None = None

    def holding(self, slopes: Array | None, errors: Array | None) -> "Field":
        """With its slopes held. Each row of ``errors`` is one in the intercept and the slopes."""
        field, count = self, len(self.covariates)
        if errors is not None:
            rows = errors.reshape(-1, count + 1)
            maps = rows[:, :1, None] + np.tensordot(rows[:, 1:], self.covariates, 1)
            field = replace(field, mean_errors=maps)
        if slopes is not None:
            trend = np.tensordot(slopes, self.covariates, 1)
            field = replace(field, covariates=self.covariates[:0], trend=trend)
        return field

    @property
    def is_empty_tile(self) -> bool:
        """Whether it has no values, and yet a mean from the rest of the grid."""
        return self.mean_errors is not None and bool(np.isnan(self.values).all())

    def covariates_at(self, cells: Array) -> Array:
        """Those with free slopes, at the cells of a mask. The cells must have every covariate."""
        values = self.covariates[:, cells]
        checked = dict(zip(self.covariate_names, values, strict=False))
        if isinstance(self.trend, np.ndarray):
            checked = {" or ".join(self.covariate_names): self.trend[cells]}
        for name, own in checked.items():
            if missing := np.count_nonzero(~np.isfinite(own)):
                raise CovariateError(
                    f"the covariate {name!r} is missing at {missing:,} cells that have data or are "
                    "to be filled: it is infinite there, or has too few values for its gaps to be "
                    "kriged. Fill the covariate there, or mask them and pass where=."
                )
        return values

    def mean_map(self, coefficients: Sequence[float | None]) -> Array:
        """The mean at the wanted cells, with this intercept and these free slopes."""
        intercept, *slopes = np.asarray(coefficients, float)
        mean = np.full(self.wanted.shape, np.nan)
        mean[self.wanted] = intercept + slopes @ self.covariates_at(self.wanted)
        return mean + self.trend

    def at_spare_mean(self) -> Array | None:
        """Filled with that and the trend, if all its values follow them."""
        seen = ~np.isnan(self.values)
        mean = np.broadcast_to(self.spare_mean + self.trend, seen.shape)
        if np.isnan(self.spare_mean) or not np.allclose(self.values[seen], mean[seen], 1e-9, 1e-12):
            return None
        return np.where(self.wanted & ~seen, mean, self.values)


@dataclass(frozen=True)
class Sample:
    """A checked field: ``values = trend + offset + coefficients @ design.basis + residual``."""

    field: Field
    observed: Array
    error_variance: Array | None
    design: Design
    offset: float
    coefficients: Array
    residual: Array
    pattern: bytes  # equal for samples whose covariance matrices are equal

    @property
    def mu(self) -> float | None:
        """The mean, if it is held."""
        return None if len(self.coefficients) > len(self.field.covariates) else self.offset

    @property
    def is_constant(self) -> bool:
        """Whether there are values to spare, and they all follow the mean."""
        values = self.field.values[self.observed]
        rounding = 1e-14 * np.abs(values).max() + 1e-12 * np.ptp(values)
        return len(values) > max(len(self.coefficients), 1) and bool(
            min(np.ptp(values), np.ptp(self.residual)) <= rounding
        )

    def filled_with_mean(self) -> Array:
        """The values of a constant sample, continued into its wanted gaps."""
        result, gaps = self.field.values.copy(), self.field.wanted & ~self.observed
        known = result[self.observed]
        trend = self.coefficients @ self.design.at(self.field.covariates_at(gaps))
        flat = np.ptp(known) <= np.ptp(self.residual)
        result[gaps] = known[0] if flat else self.offset + trend + self.residual[0]
        return result

    def require_variation(self) -> None:
        """Raise unless there is something to estimate a covariance from."""
        parameters = len(self.coefficients)
        if len(self.residual) <= max(parameters, 1):
            raise too_few(len(self.residual), max(parameters, 1) + 1)
        if self.is_constant:
            raise ConstantFieldError(
                "the field is constant, or follows its covariates exactly, so there is no "
                "covariance to estimate. Fill it with krige, or give every parameter a value."
            )


def no_values() -> EmptyFieldError:
    """The error for a field that has none."""
    return EmptyFieldError("every value is NaN. Check the mask and the selection that made it.")


def too_few(count: int, needed: int) -> DataError:
    """The error for a field with fewer values than its parameters need."""
    return DataError(
        f"too few values: there are {count}, and the free parameters need at least {needed}. "
        "Use more data, or hold some parameters."
    )


def digest(*arrays: Array | None) -> bytes:
    """A short key that is equal for equal arrays."""
    state = hashlib.blake2b(digest_size=16)
    for array in arrays:
        state.update(b"" if array is None else array.tobytes())
    return state.digest()


def known_variance(field: Field, observed: Array) -> Array | None:
    """The variance of each observed value's known error, once both are seen to be usable."""
    if infinite := np.count_nonzero(np.isinf(field.values)):
        raise DataError(
            f"{infinite:,} values are infinite. Turn them into gaps with da.where(np.isfinite(da))."
        )
    if field.error_sd is None:
        return None
    error_sd = field.error_sd[observed]
    if bad := np.count_nonzero(~(np.isfinite(error_sd) & (error_sd >= 0))):
        raise DataError(
            f"error_sd is missing, infinite or negative at {bad:,} cells that have data. Give "
            "it a value there (0 for none), or mask those cells."
        )
    return error_sd**2 if error_sd.any() else None


def prepare(field: Field, mu: float | None, designs: dict[bytes, Design]) -> Sample:
    """Check a field. Fields with equal masks and covariates share an entry of ``designs``."""
    observed = ~np.isnan(field.values)
    if not observed.any():
        raise no_values()
    error_variance = known_variance(field, observed)
    field.covariates_at(field.wanted)
    covariates, values = field.covariates_at(observed), (field.values - field.trend)[observed]
    if len(values) < (needed := len(covariates) + (mu is None)):
        raise too_few(len(values), needed)

    mask = np.packbits(observed)
    if (key := digest(mask, covariates, np.array(mu is None))) not in designs:
        designs[key] = Design(covariates, field.covariate_names, intercept=mu is None)
    design, offset = designs[key], float(values.mean()) if mu is None else mu
    coefficients = design.basis @ (values - offset)
    residual = values - offset - coefficients @ design.basis
    pattern = digest(mask, error_variance, field.barrier)
    return Sample(field, observed, error_variance, design, offset, coefficients, residual, pattern)


class Batch(NamedTuple):
    """Samples with one design, solved together."""

    indices: list[int]
    samples: list[Sample]

    @property
    def design(self) -> Design:
        """The design they share."""
        return self.samples[0].design

    def columns(self) -> Array:
        """The design's basis, then each sample's residual."""
        return np.vstack([self.design.basis, *(sample.residual for sample in self.samples)])


class Group:
    """Samples that share a mask and known errors, and therefore a factorisation.

    Its engine sees only the ``window`` round the cells that are observed or wanted.
    """

    def __init__(self, members: dict[int, Sample], method: Method, *, predicting: bool) -> None:
        self.members, self.method = members, method
        first = next(iter(members.values()))
        self.size, self.error_variance = len(first.residual), first.error_variance
        needed = first.observed.copy()
        if predicting:
            for sample in members.values():
                needed |= sample.field.wanted
        self.window = method.window(needed)
        self.factored: Conditioned | None = None  # by the search that has just ended
        self.engine = method.engine(
            first.observed[self.window],
            (needed & ~first.observed)[self.window],
            first.field.barrier,
        )

    def has_engine_of(self, other: "Group") -> bool:
        """Whether a factorisation for another group of the same data serves this one."""
        same_cells = not (self.engine.depends_on_wanted and self.engine.problem.wanted.any())
        return self.window == other.window and same_cells

    def batches(self) -> Iterator[Batch]:
        """Every member, a few at a time."""
        by_design = defaultdict(list)
        for index, sample in self.members.items():
            by_design[sample.design].append(index)
        step = int(np.clip(_BATCH_CELLS // self.engine.size, 1, 32))
        for indices in by_design.values():
            for start in range(0, len(indices), step):
                chosen = indices[start : start + step]
                yield Batch(chosen, [self.members[index] for index in chosen])


def group_samples(samples: Sequence[Sample], method: Method) -> list[Group]:
    """Groups for estimation, whose members are numbered by their place in ``samples``."""
    by_pattern: dict[bytes, dict[int, Sample]] = defaultdict(dict)
    for index, sample in enumerate(samples):
        by_pattern[sample.pattern][index] = sample
    return [Group(members, method, predicting=False) for members in by_pattern.values()]
