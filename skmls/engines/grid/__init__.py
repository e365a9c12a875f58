"""The engine for lattices: one pass along each axis."""
