"""From a DataArray's coordinates and attributes to a lattice of plain values."""
