"""What is read off a fit: predictions, derivatives, robust weights and standard errors."""
