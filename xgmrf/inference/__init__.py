"""Estimation, prediction and validation, on NumPy arrays."""
