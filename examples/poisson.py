"""A Poisson problem with no mesh
==============================

Solve a Poisson problem on scattered points in a disc, with no mesh.

The shape functions of the second derivatives are finite-difference stencils. Those of a local cubic
are right to second order in the spacing, and so is the solution.
"""


# %%
# Scatter points in a disc
# ------------------------
# Choose a solution first, so that the error can be measured. The solver is told only its Laplacian
# inside the disc, and its values on the rim.

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.stats import qmc

from skmls import InterpolatingMLS


def exact(points: np.ndarray) -> np.ndarray:
    """Return the solution that we hope to find. Its Laplacian is -25 times itself."""
    return np.sin(3 * points[:, 0]) * np.cos(4 * points[:, 1])


def scatter(spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Return points inside the unit disc and on its rim, about `spacing` apart."""
    inside = 2 * qmc.Halton(2, scramble=False).random(round(4 / spacing**2)) - 1
    angles = np.linspace(0, 2 * np.pi, round(2 * np.pi / spacing), endpoint=False)
    rim = np.column_stack([np.cos(angles), np.sin(angles)])
    return inside[np.hypot(*inside.T) < 1 - spacing / 2], rim


# %%
# Turn shape functions into equations
# -----------------------------------
# ``shape_functions`` returns the sparse matrix that takes values at the points to a derivative. Two
# of them add up to the Laplacian, which gives an equation for each point inside.


def solve(inside: np.ndarray, rim: np.ndarray) -> np.ndarray:
    """Return the solution inside, from its Laplacian there and its values on the rim."""
    points = np.vstack([inside, rim])
    model = InterpolatingMLS(0, degree=3, n_neighbors=30, scale=None, ridge=0)
    model.fit(points, np.zeros(len(points)))  # stencils do not depend on y
    laplacian = model.shape_functions(inside, (2, 0)) + model.shape_functions(inside, (0, 2))
    system = sparse.vstack([laplacian, sparse.eye_array(len(rim), len(points), k=len(inside))])
    known = np.concatenate([-25 * exact(inside), exact(rim)])
    return spsolve(system.tocsr(), known)[: len(inside)]


# %%
# Refine the points
# -----------------
# Halving the spacing should divide the error by four.

spacings = 0.08 / np.sqrt(2) ** np.arange(5)
clouds = [scatter(spacing) for spacing in spacings]
solutions = [solve(*cloud) for cloud in clouds]
errors = [np.abs(u - exact(inside)).max() for u, (inside, _) in zip(solutions, clouds, strict=True)]
order = np.polyfit(np.log(spacings), np.log(errors), 1)[0]
print(f"The error falls as the spacing to the power {order:.2f}")


# %%
# Draw the solution and its error
# -------------------------------
# On logarithmic axes, the order of convergence is the slope.

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.7), layout="constrained")
inside, rim = clouds[1]
figure.colorbar(left.scatter(*inside.T, c=solutions[1], s=16), label="u")
left.plot(*rim.T, "k.", markersize=4)
left.set(title=f"The solution at {len(inside):,} points", xlabel="x", ylabel="y", aspect="equal")
right.loglog(spacings, errors, "o-", label=f"measured: order {order:.2f}")
right.loglog(spacings, 0.7 * errors[0] * (spacings / spacings[0]) ** 2, "k--", label="order 2")
right.set(title="Convergence", xlabel="spacing", ylabel="largest error")
right.set_xticks([], minor=True)
right.set_xticks(spacings[::2], [f"{spacing:.2f}" for spacing in spacings[::2]])
right.set_yticks([], minor=True)
right.set_yticks([0.002, 0.005, 0.01, 0.02, 0.04], ["0.002", "0.005", "0.01", "0.02", "0.04"])
right.legend()
named = sys.argv[1:] and not sys.argv[1].startswith("-")  # a path, not a notebook's option
figure.savefig(sys.argv[1] if named else "poisson.png")
