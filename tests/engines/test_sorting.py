import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skmls.engines.sorting import sorted_order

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
