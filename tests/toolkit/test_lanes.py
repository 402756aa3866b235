import numpy as np

from ader_stream.toolkit import kernel
from ader_stream.toolkit.lanes import LANES, aligned, choose, higher, load, lower, padded, store


@kernel
def combine(given, out):
    a, b = load(given, 0, 0), load(given, 1, 0)
    for row, result in enumerate((a + b, a - b, a * b, a / b, a < b, a <= b, a == b, a >= b, a > b)):
        store(out, row, 0, result)
    for row, result in enumerate((lower(a, b), higher(a, b), choose(a, a, b))):
        store(out, 9 + row, 0, result)


def test_vectors_compute_as_numpy_does():
    a, b = given = padded(np.random.default_rng(0).choice([-2, -1, 1, 3, np.nan], (2, LANES)))
    combine(given, out := aligned(12, LANES))
    chosen = np.where(a < b, a, b), np.where(a > b, a, b), np.where(a > 0, a, b)
    np.testing.assert_allclose(out, [a + b, a - b, a * b, a / b, a < b, a <= b, a == b, a >= b, a > b, *chosen], 1e-6)
    assert out.ctypes.data % 64 == given.ctypes.data % 64 == 0
