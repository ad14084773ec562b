"""Take a verb to each field of an array, a Dataset or a tree, and gather the results."""
