"""Ways to cut the work into pieces. Each wraps a solver, and is one."""
