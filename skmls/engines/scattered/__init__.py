"""The engines for any sites: find each window's rows, and fit from them or from their sums."""
