"""Names that old pickles refer to. Nothing new belongs here."""
