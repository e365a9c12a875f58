"""A classifier and its probabilities
==================================

Tell malignant from benign tumours, check the probabilities, and see what they rest on.

The 569 biopsies are the Wisconsin diagnostic data of W. H. Wolberg, W. N. Street and O. L.
Mangasarian, in the copy that scikit-learn ships.
"""

# %%
# Compare the probabilities
# -------------------------
# Thirty columns describe the cell nuclei in each biopsy. The log loss judges the probabilities, and
# the accuracy only the most probable class. These classes are almost separated by a plane, so
# logistic regression is hard to beat.

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.datasets import load_breast_cancer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import ConfusionMatrixDisplay, log_loss
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skmls import MLSEnsembleClassifier
from skmls.plot import EffectDisplay

biopsies = load_breast_cancer(as_frame=True)
diagnosis = biopsies.target_names[biopsies.target]
X, X_new, y, y_new = train_test_split(
    biopsies.data, diagnosis, test_size=0.4, stratify=diagnosis, random_state=0
)

models = {
    "MLS ensemble": MLSEnsembleClassifier(),
    "logistic regression": make_pipeline(StandardScaler(), LogisticRegression()),
    "boosting": HistGradientBoostingClassifier(),
}
scores = pd.DataFrame(index=list(models))
for name, model in models.items():
    model.fit(X, y)
    scores.loc[name, "log loss"] = log_loss(y_new, model.predict_proba(X_new))
    scores.loc[name, "accuracy"] = model.score(X_new, y_new)
print(scores.round(3))

# %%
# Check that they mean what they say
# ----------------------------------
# Among the new biopsies that get about the same probability, about that share should be malignant.

model = models["MLS ensemble"]
risk = pd.DataFrame({"predicted": model.predict_proba(X_new)[:, 1], "found": y_new == "malignant"})
alike = risk.groupby(pd.cut(risk["predicted"], [0, 0.05, 0.5, 0.95, 1]), observed=True)
print(alike.mean().round(2).assign(biopsies=alike.size()).rename_axis(None))

# %%
# Make one mistake cost more
# --------------------------
# Missing a malignant tumour is worse than a false alarm. Say so with ``class_weight``, and not by
# repeating rows. It multiplies the odds, so the model then raises more alarms.

cautious = MLSEnsembleClassifier(class_weight={"benign": 1, "malignant": 10}).fit(X, y)

figure, axes = plt.subplots(1, 2, figsize=(8, 3.3), layout="constrained")
for ax, fitted, title in zip(axes, [model, cautious], ["Equal weights", "Ten to one"], strict=True):
    ConfusionMatrixDisplay.from_estimator(fitted, X_new, y_new, ax=ax, cmap="Blues", colorbar=False)
    ax.set_title(title)
figure.savefig("classifier_weights.png")

# %%
# See what the probability rests on
# ---------------------------------
# Radius, perimeter and area are nearly the same measurement. ``EffectDisplay`` moves each biopsy
# only a short way along one column, so it does not ask about a large radius with a small area.
# Columns that are so alike share the credit, and each one's effect is modest.

effects = EffectDisplay.from_estimator(model, X)
effects.figure_.savefig("classifier_effects.png")

# sphinx_gallery_thumbnail_number = 2
