"""The public classes: their parameters and their documentation."""
