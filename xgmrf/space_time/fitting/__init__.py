"""Estimate `SpaceTime` by the composite likelihood of some small blocks."""
