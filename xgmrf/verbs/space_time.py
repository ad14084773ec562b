"""What the verbs do for a model whose slices inform each other."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.models import SpaceTime
from xgmrf.space_time import by_run
from xgmrf.space_time.by_run import Runs
from xgmrf.space_time.dense_likelihood import FEATURE_SIZES, require_small
from xgmrf.space_time.filling.draws import Ancestry
from xgmrf.space_time.filling.predictor import TOLERANCE, StackPredictor
from xgmrf.stacks.job import Job
from xgmrf.stacks.slices import Results, map_slices
from xgmrf.stacks.windows import Window, default_window, map_windows, plan_windows, slices_to_fit
from xgmrf.stacks.worker import Block, Output
from xgmrf.verbs.request import Request


def _runs(block: Block, times: Array) -> Runs:
    means = block.inputs.get("fitted mean")
    return Runs(block.stack, block.emit, times, None if means is None else list(map(float, means)))


def _fit_block(times: Array, for_filling: bool, block: Block) -> None:
    by_run.fit(_runs(block, times), for_filling=for_filling)


def fit(job: Job, *, for_filling: bool = False) -> Results:
    """The variables of a fit, from a sample of the slices if there are many."""
    assert job.timeline
    dim, names = job.timeline.dim, list(job.model.parameters())
    chosen = slices_to_fit(len(job.timeline.order), job.grid.shape)
    outputs = dict.fromkeys(names, Output())
    if job.covariate_names and not job.mean_held:
        outputs["coefficient"] = Output(extra=("covariate", len(job.covariate_names)))
    outputs |= dict.fromkeys(
        ("lifetime", "static_share"), Output(extra=("feature_size", len(FEATURE_SIZES)))
    )
    outputs |= {
        "composite_loglik": Output(),
        "n_obs": Output(dtype=np.int64),
        "converged": Output(dtype=bool),
        "n_evaluations": Output(dtype=np.int32),
    }
    outputs |= {f"{name}_at_bound": Output(dtype=bool) for name in names if name != "mu"}
    sample = job.piece({dim: job.timeline.order[chosen]})
    sample.maps.pop("where", None)
    if for_filling:
        sample.screen = None  # Filling looks at every slice.
    work = partial(_fit_block, job.timeline.times[chosen], for_filling)
    return {
        name: values.isel({dim: 0})
        for name, values in map_slices(sample, work, outputs, [dim]).items()
    }


def feature_sizes(job: Job) -> xr.Variable:
    """The coordinate of a fit's ``lifetime`` and ``static_share``."""
    attrs = {"long_name": "width of a feature: half a wavelength", "units": job.grid.cells.units}
    return xr.Variable(
        "feature_size", FEATURE_SIZES * math.sqrt(math.prod(job.grid.cells.size)), attrs
    )


def hold(request: Job, *, mean_too: bool = False, for_filling: bool = True) -> None:
    """Estimate whatever is free, and make that part of the request."""
    free = [name for name in request.model.free_parameters() if name not in request.scalars]
    if mean_too and request.model.parameters()["mu"] is None and "mu" not in request.scalars:
        free.append("mu")
    slopes = [f"slope {name}" for name in request.covariate_names if mean_too]
    if free or not set(slopes) <= set(request.scalars):
        results = fit(request, for_filling=for_filling)
        request.scalars |= {name: results[name] for name in free}
        request.scalars |= {"fitted mean": results["mu"], "fit status": results["status"]}
        for place, name in enumerate(slopes):
            request.scalars.setdefault(name, results["coefficient"].isel(covariate=place))


def _loglik_block(times: Array, block: Block) -> None:
    by_run.loglik(_runs(block, times))


def loglik(request: Request) -> xr.Variable:
    """The exact log-likelihood of each stack."""
    assert request.timeline
    dim, values = request.timeline.dim, request.maps["values"]
    if values.chunks is None:  # before the time is spent on a fit
        require_small(int(values.count([dim, *request.grid.dims]).max()))
    hold(request, for_filling=False)
    work = partial(_loglik_block, request.timeline.times)
    ordered = request.piece({dim: request.timeline.order})
    return map_slices(ordered, work, {"loglik": Output()}, [dim])["loglik"].isel({dim: 0})


def _window(job: Job) -> int:
    assert job.timeline and isinstance(job.model, SpaceTime)
    return job.model.window or default_window(len(job.timeline.order), job.grid.shape)


def notes(job: Job) -> dict[str, Any]:
    """The attributes that say what is not exact about a result."""
    assert job.timeline
    attrs: dict[str, Any] = {
        "xgmrf_solution": f"by conjugate gradients, to within {TOLERANCE[1]:g} standard errors"
    }
    if len(plan_windows(len(job.timeline.order), window := _window(job))) > 1:
        attrs["xgmrf_window"] = window
    return attrs


def _in_windows(job: Job, block_work: Any, outputs: dict[str, Output]) -> Results:
    assert job.timeline
    times = job.timeline.times

    def work_in(run: Window) -> Any:
        return partial(block_work, times[run.first : run.stop], Ancestry.of(times, *run[:2]))

    return map_windows(job, _window(job), work_in, outputs)


def _predict_block(denoise: bool, errors: bool, times: Array, _: Ancestry, block: Block) -> None:
    def work(predictor: StackPredictor, _: range) -> dict[str, Array]:
        results = {"mean": predictor.mean(denoise=denoise)}
        if errors:
            error = predictor.standard_error(denoise=denoise)
            calibrate = block.stack.settings.calibrate
            results["standard_error"] = (
                error * predictor.calibration()(error) if calibrate else error
            )
        return results

    by_run.fill(_runs(block, times), work, denoise=denoise, crop=True)


def predict(job: Job, outputs: dict[str, Output], *, denoise: bool) -> Results:
    """The ``mean``, and the ``standard_error`` if that is among the outputs."""
    return _in_windows(job, partial(_predict_block, denoise, "standard_error" in outputs), outputs)


def _simulate_block(
    size: int, entropy: Sequence[int], conditional: bool, denoise: bool, crop: bool,
    times: Array, ancestry: Ancestry, block: Block,
) -> None:  # fmt: skip
    def seed_of(indices: range) -> tuple[Sequence[int], int]:
        return entropy, int(block.inputs["slice number"][indices[0]])

    def work(predictor: StackPredictor, indices: range) -> dict[str, Array]:
        mean = predictor.mean(denoise=denoise)
        draws = predictor.simulate(size, ancestry, seed_of(indices), denoise=denoise)
        if block.stack.settings.calibrate:
            factor = predictor.calibration()(predictor.standard_error(denoise=denoise))
            draws = mean[:, None] + (draws - mean[:, None]) * factor[:, None]
        return {"mean": mean, "draws": draws}

    runs = _runs(block, times)
    if conditional:
        by_run.fill(runs, work, denoise=denoise, crop=crop)
        return
    names = block.stack.fields[0].covariate_names
    slopes = np.reshape(
        [block.inputs[f"slope {n}"] for n in names], (len(names), len(runs.stack.fields))
    )
    by_run.simulate_unconditionally(runs, size, ancestry, seed_of, slopes.T, denoise=denoise)


def simulate(
    job: Job,
    outputs: dict[str, Output],
    entropy: Sequence[int],
    *,
    conditional: bool,
    denoise: bool,
) -> Results:
    """The ``draws``. Windows share their noise, so a draw runs on from one into the next."""
    output = outputs["draws"]
    assert output.extra
    crop = "xgmrf_window" not in notes(job)
    work = partial(_simulate_block, output.extra[1], entropy, conditional, denoise, crop)
    return _in_windows(job, work, outputs)
