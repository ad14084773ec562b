"""The arguments of a call, checked once and turned into a job and its solver."""
