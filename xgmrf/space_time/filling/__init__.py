"""A stack on a framed lattice: its precision, its draws, and the iterative solve for its gaps."""
