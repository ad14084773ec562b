"""Likelihoods that are not exact, to study what they cost in accuracy."""
