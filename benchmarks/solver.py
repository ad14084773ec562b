"""The factorisation and the whole likelihood, beside CHOLMOD and the paper's route."""

from dataclasses import replace

import numpy as np
import scipy.sparse
from scipy.linalg.blas import dgemm

from benchmarks.common import MODEL, at_best_threads, best_time, cloudy, from_scratch, report
from xgmrf.engines.choice import choose_method
from xgmrf.linalg.multifrontal import MultifrontalFactor


def posterior_precision(field):
    """The matrix that the absorbing engine factors for this field, frame included."""
    observed = field.notnull().values
    method = choose_method("absorbing", "auto", None, (False, False), five_point=True)
    prior = method.engine(observed, ~observed).prior(replace(MODEL, aspect=1).precision())
    diagonal = np.zeros(prior.matrix.size)
    diagonal[prior.cells] = MODEL.sigma**-2
    return replace(prior.matrix, diagonal=diagonal), prior.domain


def cholmod_numeric_time(matrix):
    from sksparse import cholmod

    analysis = cholmod.analyze(matrix, mode="supernodal", ordering_method="metis")
    return at_best_threads(lambda: analysis.cholesky_inplace(matrix))


def factorization(quick):
    for side in (100,) if quick else (300, 1000):
        _factor_once(side)


def _factor_once(side):
    matrix, active = posterior_precision(cloudy(side))
    cells = np.arange(matrix.size)
    theirs = cholmod_numeric_time(matrix.sparse_block(cells, cells).tocsc())
    square = np.asfortranarray(np.random.default_rng(0).random((3000, 3000)))
    works = lambda: MultifrontalFactor(matrix, active), lambda: dgemm(1, square, square)
    # By turns, so that both meet the same changes in the machine's speed.
    ours, product = np.min([[best_time(work, 2) for work in works] for _ in range(5)], axis=0)
    peak = 2 * len(square) ** 3 / product
    detail = f"{ours:.3f} s against {theirs:.3f} s"
    report(
        f"factorisation at {side}^2, times faster than CHOLMOD",
        theirs / ours,
        at_least=2.5,
        detail=detail,
    )
    factor = MultifrontalFactor(matrix, active)
    rate = factor.tree.flops().sum() / ours
    detail = f"{rate / 1e9:.0f} against {peak / 1e9:.0f} GFlop/s"
    report(
        "  its flop rate over dgemm's",
        rate / peak,
        at_least=0.6 if side >= 1000 else None,
        detail=detail,
    )
    errors = best_time(factor.selected_inverse, 3)
    report(
        "  all standard errors, over the factorisation",
        errors / ours,
        at_most=3,
        detail=f"{errors:.3f} s",
    )


def likelihood(quick):
    from benchmarks import paper_route

    field = cloudy(150 if quick else 700)
    noise = scipy.sparse.diags(field.notnull().values.ravel() / MODEL.sigma**2)
    theirs = cholmod_numeric_time(
        (paper_route.plain_precision(len(field), MODEL.kappa) + noise).tocsc()
    )
    ours = best_time(from_scratch(lambda: field.gmrf.loglik(MODEL)))
    detail = f"{ours:.3f} s against {theirs:.3f} s"
    report(
        f"whole loglik at {len(field)}^2, times faster than CHOLMOD's numeric phase",
        theirs / ours,
        at_least=1,
        detail=detail,
    )

    field, model = cloudy(100 if quick else 300, clouds=0), replace(MODEL, mu=0)
    values = []
    theirs = at_best_threads(
        lambda: values.append(paper_route.loglik(field.values, model.kappa, model.sigma)), 1
    )
    for method, target in (("absorbing", 80), ("partition", 8)):
        ours = best_time(
            from_scratch(lambda method=method: field.gmrf.loglik(model, method=method))
        )
        difference = abs(field.gmrf.loglik(model, method=method).item() - values[0])
        detail = f"{ours:.3f} s against {theirs:.1f} s; values differ by {difference:.0e}"
        report(
            f"{method} at {len(field)}^2, times faster than the paper's route",
            theirs / ours,
            at_least=target,
            detail=detail,
        )
