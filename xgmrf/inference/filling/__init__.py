"""Krige a slice, draw from it, calibrate its standard errors, and score its predictions."""
