"""Steps that prepare the data and are undone on the result. Each wraps a solver, and is one."""
