"""The likelihood as Guinness and Ipsen print it, on CHOLMOD: the baseline for both engines."""

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse
from sksparse import cholmod


def plain_precision(side, kappa):
    """The nu = 1 stencil on a square, with no regard for its edges."""
    second = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side + 2, side + 2))
    operator = scipy.sparse.kronsum(second, second) + kappa**2 * scipy.sparse.eye((side + 2) ** 2)
    inside = np.flatnonzero(np.pad(np.ones((side, side), bool), 1))
    return (operator @ operator).tocsr()[inside][:, inside].tocsc()


def loglik(values, kappa, sigma):
    """For a complete square with nu = 1, tau = 1 and mu = 0, by Proposition 2 with J = 3."""
    side, data = len(values), values.ravel()
    second = 4 * np.sin(np.pi * np.arange(3 * side) / (3 * side)) ** 2
    table = scipy.fft.ifft2((kappa**2 + second[:, None] + second) ** -2).real
    full = np.pad(np.ones((side - 4, side - 4), bool), 2).ravel()
    ring, interior = np.flatnonzero(~full), np.flatnonzero(full)
    y, x = np.divmod(ring, side)
    lower = scipy.linalg.cholesky(table[y[:, None] - y, x[:, None] - x], lower=True)

    stencil = plain_precision(side, kappa)
    inner, coupling = stencil[interior][:, interior], stencil[interior][:, ring]
    factor = cholmod.cholesky(inner)
    corner = scipy.linalg.cho_solve((lower, True), np.eye(len(ring)))
    for start in range(0, len(ring), 64):  # the m sparse solves
        batch = slice(start, start + 64)
        corner[:, batch] += coupling.T @ factor(coupling[:, batch].toarray(order="F"))

    order = factor.P()
    precision = scipy.sparse.bmat(
        [[inner[order][:, order], coupling[order]], [coupling[order].T, corner]], "csc"
    )
    data = data[np.concatenate([interior[order], ring])]
    noisy = cholmod.cholesky(sigma**2 * precision, beta=1, ordering_method="natural")
    log_det = 2 * np.log(lower.diagonal()).sum() - factor.logdet() + noisy.logdet()
    return -(len(data) * np.log(2 * np.pi) + log_det + data @ noisy(precision @ data)) / 2
