"""The paper's local fit, from weight to prediction, for many windows at once.

In each window: weigh the sites (the paper's D⁻¹), write down the polynomial's terms at them (E),
and solve for Levin's coefficients ``a = D⁻¹E (EᵀD⁻¹E)⁻¹ c``. The prediction is ``a @ y``. Windows
are padded to one length with rows of zero weight.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.local.kernels import Weights
from skmls.local.least_squares import LeastSquares, WideLeastSquares, is_wide
from skmls.local.recipe import Recipe
from skmls.local.ridge import penalty, term_strengths
from skmls.local.terms import make_terms, monomials


class Windows(NamedTuple):
    """The sites around some queries. Lengths are in each window's own radius."""

    offsets: Array  # (windows, features, rows): site minus query
    distance: Array  # (windows, rows)
    site_weight: Array  # (windows, rows); zero for padding
    counted: Array | slice = slice(None)  # the features that count in the distance


def kernel_argument(recipe: Recipe, windows: Windows) -> Array:
    """Return the kernel's argument u: the distance or, if separable, each axis's offset."""
    if recipe.separable or recipe.weight.half_open:
        offsets = windows.offsets[:, windows.counted]
        if offsets.shape[1]:
            return offsets if recipe.weight.half_open else np.abs(offsets)
    return windows.distance[:, np.newaxis]


def weigh(recipe: Recipe, windows: Windows) -> Weights:
    """Return the weight of each row."""
    return recipe.weight.weigh(kernel_argument(recipe, windows), windows.site_weight)


class LocalFit:
    """Weighted, penalised least squares in each window.

    Parameters
    ----------
    recipe : Recipe
        Gives the polynomial's degree and ridge.
    windows : Windows
        The rows.
    weights : Weights
        Their weights, from `weigh`.
    basis : ndarray of shape (windows, terms, rows), default=None
        The user's functions at the rows, in place of the polynomial's terms.
    floor : ndarray of shape (windows, terms, more rows), default=None
        The pseudo-rows of `floor.Floor`. They follow the sites, and have weight one.
    """

    def __init__(
        self,
        recipe: Recipe,
        windows: Windows,
        weights: Weights,
        basis: Array | None = None,
        floor: Array | None = None,
    ) -> None:
        self.recipe, self.windows, self.weights = recipe, windows, weights
        self.terms = make_terms(windows.offsets.shape[1], recipe.degree)
        self.root = root = np.sqrt(weights.weight)
        if basis is None:
            design = monomials(self.terms, windows.offsets, times=root)
        else:
            design = basis * root[:, np.newaxis]
        if floor is not None:
            design = np.concatenate([design, floor], axis=2)
            self.root = np.hstack([root, np.ones(floor.shape[::2])])
        self.penalty = None
        if recipe.degree and recipe.ridge.any():
            strengths, (mass, spread) = term_strengths(recipe.ridge, self.terms), self.size
            self.penalty = penalty(strengths, self.terms.degree, mass[:, None], spread[:, None])
        self.solver: LeastSquares | WideLeastSquares
        # Only Gram-Schmidt on the terms copes with the huge weights next to an interpolant's sites.
        if self.penalty is None or recipe.weight.singular or not is_wide(design, self.penalty):
            self.solver = LeastSquares(design, self.penalty)
        else:
            self.solver = WideLeastSquares(design, self.penalty)

    @cached_property
    def squares(self) -> Array:
        """Each row's squared Euclidean offset."""
        return np.einsum("qjr,qjr->qr", self.windows.offsets, self.windows.offsets)

    @cached_property
    def size(self) -> tuple[Array, Array]:
        """Each window's total bounded weight, and the mean squared offset under that weight."""
        mass = np.einsum("qr->q", self.weights.bounded)
        moment = np.einsum("qr,qr->q", self.weights.bounded, self.squares)
        return mass, moment / np.maximum(mass, 1e-300)

    def shape_functions(self, wanted: Array | int = 0) -> tuple[Array, Array]:
        """Return Levin's coefficients (windows, rows), and (EᵀD⁻¹E)⁻¹c (windows, terms).

        `wanted` is c, or the one term whose coefficient is asked for; 0 is the prediction.
        """
        shape = self.solver.design.shape[:2]
        if isinstance(wanted, int):
            wanted = (np.arange(shape[1]) == wanted).astype(float)
        found = self.solver.levin(np.broadcast_to(wanted, shape)[:, np.newaxis])
        dual, rows = (part[:, 0] for part in found)
        return np.multiply(rows, self.root, out=rows), dual

    def polynomial(self, y: Array) -> tuple[Array, Array]:
        """Return the coefficients and residuals for `y` of shape (windows, targets, rows).

        A row without weight has the residual zero.
        """
        root = self.root[:, np.newaxis]
        coefficients, residuals = self.solver.regress(y * root)
        return coefficients, residuals / np.where(root > 0, root, np.inf)
