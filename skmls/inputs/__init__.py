"""Validate users' arrays, frames, grids and parameters, and convert them to numbers."""
