"""What a verb calls: one interface, for slices on their own and for slices together."""
