"""Ways to compute with the covariance of the observed cells, behind one interface."""
