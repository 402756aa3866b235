"""How high above the land each ray runs, which decides how much of the surface layer's air it crosses.

Land that rises to meet a ray keeps it in that layer, although the ray looks above the horizon.
"""

import numpy as np

from ader_stream.toolkit import Array, Ground

from .level import Level

STEPS = (np.arange(24) + 0.5) / 24  # along a ray, as shares of its length
ENDS = np.geomspace(0.2, 200, 200)  # of a ray over level ground, as shares of the camera's height
LOWEST = 0.04  # share of the camera's height: that of grass
FEWEST_ON_PROFILE = 8  # patches of ground


def over_profile(level: Level, dips: Array, distances: Array, is_ground: Array, on_profile: Array) -> Array:
    """For each ray, the inverse distance of the level ground over which it would have the same mean log of height.

    The land's profile, which is the dip at which ground is seen at each distance, is read from the rays `on_profile`.
    """
    if on_profile.sum() < FEWEST_ON_PROFILE:
        return dips / level.height
    # Ground that is in view rises in the picture as it recedes, so sorting each by itself gives a monotone fit.
    ground_distances, ground_dips = np.sort(distances[on_profile]), np.sort(dips[on_profile])[::-1]

    def dips_of_ground(at: Array) -> Array:
        before_nearest = level.height * np.maximum(1 / at - 1 / ground_distances[0], 0)
        return np.asarray(np.interp(at, ground_distances, ground_dips) + before_nearest)

    ray_dips = np.where(is_ground, dips_of_ground(distances), dips)
    along = np.outer(distances, STEPS)
    heights = along * (dips_of_ground(along) - ray_dips[:, None])
    log_heights = np.log(np.maximum(heights / level.height, LOWEST)).mean(axis=1)
    over_level = Ground(0.0, 0.0, 1.0).log_heights(1 - ENDS, np.ones(len(ENDS)))[0]
    return np.asarray((1 - np.interp(log_heights, over_level, ENDS)) / distances)
