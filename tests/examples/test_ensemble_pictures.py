import numpy as np


def test_the_growth_curves_lie_near_the_true_centiles(run):
    growth = run("growth")
    assert np.abs(growth.centiles - growth.truth).mean() < 0.15
    assert np.abs(growth.centiles - growth.truth).max() < 1


def test_the_ensemble_fits_the_spectrum_better_than_one_window(run):
    errors = run("spectrum").errors
    assert errors["the ensemble"] < 0.8 * errors["one window"]
