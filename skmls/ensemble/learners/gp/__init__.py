"""Gaussian-process regression, with hyperparameters that maximise the marginal likelihood."""
