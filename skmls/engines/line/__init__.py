"""The engine for one feature: power sums over ranges, at any width of window."""
