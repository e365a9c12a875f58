"""How the rows are held out, and how much they tell when groups share their errors."""

import numpy as np

from skmls._typing import Array
from skmls.ensemble.rows import Rows


def folds_of(rows: Rows, count: int) -> Array:
    """Return each row's fold. Rows and groups are sorted, so each fold is spread over them all."""
    return (np.arange(len(rows.y)) if rows.groups is None else rows.groups) % count


def design_effect(rows: Rows, error: Array) -> float:
    """Return by what factor errors shared within groups raise the variance of a mean (Kish)."""
    parts = rows.weight * error
    alone = parts @ parts
    if rows.groups is None or not alone:
        return 1.0
    return max(float((np.bincount(rows.groups, parts) ** 2).sum() / alone), 1.0)
