"""The mean log of a ray's height over land whose profile is known."""

import numpy as np
import pytest
from ader_stream_plugins.finishers.level import Level
from ader_stream_plugins.finishers.ray_heights import over_profile

from ader_stream.toolkit import Ground

HEIGHT = 2.0
GROUND = np.geomspace(10, 800, 300)


def log_height(elevation, distance, end_height):
    """Of one ray, by the product and by integration. `elevation` gives the land's at each distance."""
    dip = (HEIGHT - elevation(distance) - end_height) / distance
    dips, distances = np.r_[(HEIGHT - elevation(GROUND)) / GROUND, dip], np.r_[GROUND, distance]
    is_ground = np.arange(len(dips)) < len(GROUND)
    inverse = over_profile(Level(0.05, HEIGHT), dips, distances, is_ground, is_ground)
    along = np.linspace(0, distance, 2000)
    truth = np.log((HEIGHT - dip * along - elevation(along)) / HEIGHT).mean()
    return Ground(0.0, 0.0, 1.0).log_heights(inverse, distances)[0][-1], truth


@pytest.mark.parametrize(("distance", "end_height"), [(60, 1.0), (150, 8.0), (600, 0.5)])
@pytest.mark.parametrize("elevation", [lambda s: 0 * s, lambda s: 3e-5 * s**2], ids=["plain", "valley"])
def test_a_ray_runs_as_high_as_the_land_below_it_allows(elevation, distance, end_height):
    found, truth = log_height(elevation, distance, end_height)
    assert found == pytest.approx(truth, abs=0.02)
