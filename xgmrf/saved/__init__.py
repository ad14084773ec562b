"""The fit as a Dataset: its format, written and read."""
