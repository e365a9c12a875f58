"""From users' arrays, frames, grids and parameters to checked numbers."""
