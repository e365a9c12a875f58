"""The engines for scattered sites: find each window's rows, and fit from them or their sums."""
