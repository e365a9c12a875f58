"""The four policies for queries outside the training data's bounding box."""

import numpy as np

from skmls._typing import Array
from skmls.inference.model import Model
from skmls.inputs.columns import to_times


def confine(model: Model, policy: str, values: Array, feature: int) -> tuple[Array, Array]:
    """Apply the policy to one feature. Return the values to use, and a mask of those outside."""
    if policy == "local" or np.isfinite(model.recipe.period[feature]):
        return values, np.zeros(len(values), dtype=bool)
    low, high = (corner[feature] for corner in model.training.data.bounds)
    outside = (values < low) | (values > high)
    if policy == "raise" and outside.any():
        unit = model.training.units[feature]
        value, low, high = to_times(np.array([values[outside][0], low, high]), unit)
        raise ValueError(
            f"Feature {feature} is {value} at position {outside.argmax()}, outside the training "
            f'range [{low}, {high}], and extrapolate="raise". Drop such rows, or set extrapolate '
            'to "local", "clip" or "nan".'
        )
    return np.clip(values, low, high), outside


def confine_points(model: Model, policy: str, points: Array) -> tuple[Array, Array]:
    """Return `confine` for each feature of a table, as two tables."""
    if policy == "local":
        return points, np.broadcast_to(False, points.shape)
    columns = [confine(model, policy, column, j) for j, column in enumerate(points.T)]
    return np.column_stack([c[0] for c in columns]), np.column_stack([c[1] for c in columns])
