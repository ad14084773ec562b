"""Tables and CF station files, read into the one form in which the package knows points.

`canonical.from_table` reads a whole table, and `arrays.read_array` one variable for a verb. Both go
from `columns` through `roles` to `profiles` and `networks`, each of which makes a `Regrouping`.
"""
