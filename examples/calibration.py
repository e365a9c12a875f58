"""A near-infrared calibration, simulated
======================================

Calibrate a spectrometer on simulated spectra, and catch the scans that went wrong.

**The spectra are simulated**, so that the right answer is known. They do not show how well any
method does on your instrument.
"""

# %%
# Simulate the samples
# --------------------
# Each sample is a mixture of protein, water and starch, whose absorption bands overlap. Scattering
# stretches and tilts every spectrum, and the laboratory's protein value has an error of 0.1.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.cross_decomposition import PLSRegression
from sklearn.metrics import PredictionErrorDisplay, root_mean_squared_error
from sklearn.model_selection import GridSearchCV

from skmls import MLSEnsembleRegressor
from skmls.plot import EffectDisplay

rng = np.random.default_rng(0)
wavelengths = np.arange(1100, 2500, 7)


def bands(*peaks: tuple[float, float]) -> np.ndarray:
    """Return a spectrum with a band at each pair of a centre and a width."""
    return sum(np.exp(-(((wavelengths - centre) / width) ** 2)) for centre, width in peaks)


pure = [
    bands((1510, 35), (2055, 30), (2180, 35)),  # protein
    bands((1450, 60), (1940, 55)) * 2,  # water
    bands((1200, 50), (1560, 110), (2100, 90), (2300, 70)) / 2,  # starch
]
shares = rng.uniform([8, 9, 60], [16, 15, 72], (240, 3))
absorbance = (0.3 + shares @ pure / 50) * rng.normal(1, 0.01, (240, 1))
absorbance += rng.normal(0, 0.003, (240, 2)) @ [np.ones(200), np.linspace(0, 1, 200)]
absorbance += rng.normal(0, 0.001, absorbance.shape)

spectra = pd.DataFrame(absorbance, columns=[f"{nm} nm" for nm in wavelengths])
protein = shares[:, 0] + rng.normal(0, 0.1, 240)
X, y, X_new, y_new = spectra[:160], protein[:160], spectra[160:], protein[160:]

# %%
# Calibrate
# ---------
# The ensemble takes the spectra as they are, with no derivative or scatter correction. The usual
# method is partial least squares (PLS), with a search for its number of components.

model = MLSEnsembleRegressor().fit(X, y)
pls = GridSearchCV(PLSRegression(), {"n_components": range(2, 11)}).fit(X, y)
errors = {
    "MLS ensemble": root_mean_squared_error(y_new, model.predict(X_new)),
    "PLS": root_mean_squared_error(y_new, pls.predict(X_new)),
}
for name, error in errors.items():
    print(f"{name}: RMSE {error:.2f} on {len(y_new)} new simulated samples")
print(f"The ensemble expected {model.validation_rmse_:.2f}, from its training rows alone")

# %%
# Check the fit, and the bands that it uses
# -----------------------------------------
# ``loo_predict`` gives each sample's prediction from the others. For a spectrum, ``EffectDisplay``
# draws importance against wavelength. The simulated protein absorbs at 1510, 2055 and 2180 nm. A
# wavelength where it does not absorb can matter too, as a reference for the baseline.

figure, (left, right) = plt.subplots(
    1, 2, figsize=(10.5, 3.7), width_ratios=[1, 2], layout="constrained"
)
PredictionErrorDisplay.from_predictions(
    y, model.loo_predict(), kind="actual_vs_predicted", ax=left, scatter_kwargs={"s": 12}
)
left.set(xlabel="predicted without the sample", ylabel="measured", title="Protein (%), simulated")
left.set(xticks=range(8, 17, 2), yticks=range(8, 17, 2))
effects = EffectDisplay.from_estimator(model, X, ax=right)
figure.savefig("calibration.png")

# %%
# Catch bad scans
# ---------------
# A calibration gives a number for any spectrum, however wrong. Ask for the ``applicability`` too,
# and scan again where it is below 0.05. That will also happen to about one good scan in twenty.

good = X_new.iloc[0].to_numpy()
scans = {
    "a good scan": good,
    "an empty cell": np.zeros(200),
    "a spike": good + 0.05 * (wavelengths == 2052),
    "shifted by 14 nm": np.interp(wavelengths + 14, wavelengths, good),
    "a foreign substance": good + 0.03 * bands((1720, 25)),
}
scans = pd.DataFrame.from_dict(scans, orient="index", columns=X.columns)

report = pd.DataFrame({"predicted": model.predict(scans)}, index=scans.index)
report["from"], report["to"] = model.predict_interval(scans, 0.9, kind="prediction")
report = report.round(1).assign(applicability=model.applicability(scans).round(3))
print(f"One sample with {y_new[0]:.1f}% of protein, and 90% intervals")
print(report.to_string())
