"""Read scattered points, and the places to predict at, as one row of places over a lattice."""
