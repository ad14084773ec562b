"""From xarray objects to arrays on a lattice, and back."""
