import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skmls.engines.sorting import rough_order, sorted_order

COLUMNS = {
    "even": lambda rng, n: rng.normal(size=n),
    "tied": lambda rng, n: rng.integers(-3, 4, n).astype(float),
    "skewed": lambda rng, n: np.exp(40 * rng.normal(size=n)),
    "offset": lambda rng, n: 1.7e12 + rng.uniform(size=n),
    "subnormal": lambda rng, n: 1e-320 * rng.uniform(size=n),
    "descending": lambda rng, n: -np.arange(float(n)),
    "constant": lambda rng, n: np.zeros(n),
}


@pytest.mark.parametrize("n", [1, 100, 50_000])
@pytest.mark.parametrize("kind", COLUMNS)
def test_the_order_is_numpys(kind, n, rng):
    values = COLUMNS[kind](rng, n)
    order = sorted_order(values)
    assert_array_equal(values[order], np.sort(values))
    assert_array_equal(np.sort(order), np.arange(n))


def test_a_rough_order_steps_back_by_less_than_a_bucket(rng):
    values = rng.normal(size=9000)
    order = rough_order(values, -1.0, 1.0)
    assert_array_equal(np.sort(order), np.arange(9000))
    assert np.diff(np.clip(values[order], -1, 1)).min() > -2 / 2047
