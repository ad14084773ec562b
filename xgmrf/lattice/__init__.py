"""Stationary fields on the infinite lattice: stencils, spectra, covariances and edges."""
