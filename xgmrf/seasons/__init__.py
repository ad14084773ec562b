"""The climatology of a record, on NumPy arrays whose last axis is time."""
