"""Fit the ensembles. Start at `fit.py`. The results are the closed forms of `skmls.predictors`."""
