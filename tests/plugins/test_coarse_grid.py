import numpy as np
import pytest
from ader_stream_plugins.refiners.coarse_grid import Between, grid_step
from ader_stream_plugins.refiners.guide import DISTANCE_KNEE
from ader_stream_plugins.refiners.neighbours import Guide


def between(features, plain=True, step=4):
    """`features` (frame, pixel) is the one feature that tells surfaces apart."""
    features = np.array(features, np.float32)[None]
    return Between.among(
        Guide(features, features, np.ones_like(features)), np.broadcast_to(plain, features.shape[1:]), step
    )


def test_a_short_reach_gets_a_fine_grid():
    assert [grid_step(reach) for reach in (0, 1, 3, 4, 10, 40)] == [1, 1, 1, 2, 4, 4]
    assert not len(between(np.zeros((2, 9)), step=1).places)


def test_the_slits_ends_are_ranged_whole_and_frames_stay_apart():
    found = between(np.zeros((2, 11)))
    assert found.places.tolist() == [5, 6, 7, 16, 17, 18]
    assert found.before.tolist() == [4, 4, 4, 15, 15, 15]
    assert found.after.tolist() == [8, 8, 8, 19, 19, 19]
    assert found.shares.tolist() == [0.25, 0.5, 0.75] * 2


@pytest.mark.parametrize(
    ("features", "plain", "places"),
    [
        ([0, 0, 0, 0, 0, 0, 50, 50, 50], True, [1, 2, 3]),
        ([0, 0, 50, 0, 0, 0, 0, 0, 0], True, [1, 3, 5, 6, 7]),
        ([np.inf, 0, 0, 0, 0, 0, 0, 0, 0], True, [5, 6, 7]),
        ([0] * 9, np.arange(9) != 8, [1, 2, 3]),
    ],
    ids=["an edge", "a wire", "sky at a grid point", "a mixed pixel at a grid point"],
)
def test_nothing_is_interpolated_from_another_surface(features, plain, places):
    found = between([np.pad(features, 4)], np.pad(np.broadcast_to(plain, 9), 4))
    assert (found.places - 4).tolist() == places


def test_a_line_in_inverse_distance_is_kept_and_a_gap_widens_the_error_bar():
    truth = 1 / np.linspace(1 / 100, 1 / 80, 5) - DISTANCE_KNEE
    pooled = {"distance": truth.copy(), "distance_std": np.full(5, 2.0), "pooled": np.linspace(10, 50, 5)}
    for array in pooled.values():
        array[1:-1] = np.nan
    pooled["quality"] = np.array([1, 0, 0, 0, 4], np.uint8)
    Between(np.arange(1, 4), np.full(3, 0), np.full(3, 4), np.arange(1, 4) / 4).fill(pooled)
    np.testing.assert_allclose(pooled["distance"], truth, rtol=1e-6)
    np.testing.assert_allclose(pooled["distance_std"] ** 2, [4, 79, 104, 79, 4], rtol=1e-5)
    np.testing.assert_allclose(pooled["pooled"], [10, 20, 30, 40, 50])
    assert pooled["quality"].tolist() == [1, 1, 1, 4, 4]
