"""Several fits, each on its own view of a table, blended by their errors on left-out rows."""
