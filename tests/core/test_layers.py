import numpy as np
import pytest
from numba import njit

from bedside.engine.layers import ROWS, WIDTH, aligned, apply_layer


@njit
def compiled(source, window, weights, floor, out):
    apply_layer(source, window, weights, floor, out)


@pytest.mark.parametrize("window", [(32, 3, 64, 32), (5, 4, 61, 16), (0, 1, 0, 70), (1, 1, 0, 1)])
@pytest.mark.parametrize("floor", [0.0, -np.inf])
def test_the_compiled_layer_is_the_plain_one(window, floor):
    rng = np.random.default_rng(0)
    source = rng.normal(size=400).astype(np.float32)
    weights = aligned(rng.normal(size=(1 + window[1] * window[3], WIDTH)))
    plain, fast = np.full((2, ROWS + 1, WIDTH), 7, np.float32)
    apply_layer(source, window, weights, floor, plain)
    compiled(source, window, weights, floor, fast)
    np.testing.assert_allclose(fast, plain, atol=1e-4)
    assert (plain[ROWS] == 7).all()
    assert (plain.min() < 0) == (floor < 0)
