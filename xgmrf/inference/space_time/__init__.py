"""Fitting and filling with `SpaceTime`."""
