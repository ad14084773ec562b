"""Sparse Cholesky factorisation of matrices whose rows are the cells of a lattice."""
