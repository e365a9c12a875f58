"""Results derived from a fit: predictions, derivatives, robust weights and standard errors."""
