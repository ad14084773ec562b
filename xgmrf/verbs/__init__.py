"""The verbs, for one DataArray: read the request, call its solver, and label the result."""
