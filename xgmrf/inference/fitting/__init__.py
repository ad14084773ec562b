"""Estimate the covariance of one slice, or of several that share it."""
