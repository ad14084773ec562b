"""The numerical work of `SpaceTime`: a run of slices as one field, on NumPy arrays."""
