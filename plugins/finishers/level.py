"""Finds which way is down, and the level plane on which most patches lie and under which none does."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ader_stream.toolkit import Array

from .common import PRIORS, depth_per_log, to_depth, to_distance
from .view import View

LEAST_DIP, RELIEF = PRIORS["crests"]["least_dip"], PRIORS["relief"]["angle"]
HEIGHTS = np.geomspace(0.4, 60, 56).astype(np.float32)  # m: from a low tripod to a tower
BOTTOM_DIPS = np.r_[np.linspace(0.15, 1.6, 38), np.geomspace(1.8, 6, 6)]  # of the lowest row, in pictures' heights
MOST_PATCHES, FEWEST_PATCHES = 200, 12
NEAR_SCATTER = 0.05  # in the log of distance, about the plane, however steep the view
# The likelihood of a patch against any distance in a range of this much depth: on the plane, before it, or under it.
ANY_DEPTH, ON, BEFORE, UNDER = 0.4, 0.6, 0.6, 0.02
LEAST_EVIDENCE = 0.15  # in the log of the likelihood of each patch, above that of no plane and that of a wall
SIDEWAYS_COST = 0.1  # likewise: nearly every scanner pans


@dataclass(frozen=True)
class Level:
    """Level ground lies at the distance `height` / dip, where dip is the angle below the `horizon`."""

    horizon: float
    """In rad, down from the top row."""
    height: float
    """Of the camera, in m."""

    def dips(self, places: Array) -> Array:
        return np.asarray(places[:, 1] - self.horizon)

    def reaches(self, places: Array) -> Array:
        """Which places look down steeply enough for the ground's distance to follow from their row."""
        return self.dips(places) > LEAST_DIP


def find_level(
    view: View, places: Array, depths: Array, stds: Array, weights: Array, pitch: float | None
) -> tuple[View, Level | None]:
    """From patches at `places` (frame and pixel), by a Hough transform. A `pitch` in rad fixes the horizon."""
    chosen = np.argsort(-weights, kind="stable")[:MOST_PATCHES]
    if len(chosen) < FEWEST_PATCHES:
        return view, None
    depths, stds, weights = (
        each[chosen].astype(np.float32) for each in (depths, stds, weights / weights[chosen].sum())
    )
    walls = np.exp(np.linspace(0.5, 7, 66, dtype=np.float32))[:, None]
    best = LEAST_EVIDENCE + max(float((_log_likelihoods(depths, stds, walls, NEAR_SCATTER) @ weights).max()), 0.0)
    found: tuple[View, Level | None] = view, None
    for sideways, flipped in product((False, True) if pitch is None else (False,), (False, True)):
        turned = replace(view, sideways=sideways, flipped=flipped)
        horizons = turned.bottom * (1 - BOTTOM_DIPS if pitch is None else np.array([0.5 + pitch / turned.bottom]))
        dips = (turned.places(places[chosen])[:, 1] - horizons[:, None, None]).astype(np.float32)
        steep = np.maximum(dips, np.float32(LEAST_DIP / 2))
        logs = _log_likelihoods(depths, stds, HEIGHTS[:, None] / steep, np.hypot(NEAR_SCATTER, RELIEF / steep))
        evidence = (logs * (dips > steep.min())) @ weights - SIDEWAYS_COST * sideways
        horizon, height = np.unravel_index(evidence.argmax(), evidence.shape)
        if evidence.max() > best:
            best, found = float(evidence.max()), (turned, Level(float(horizons[horizon]), float(HEIGHTS[height])))
    return found


def _log_likelihoods(depths: Array, stds: Array, distances: Array, scatter: Array | float) -> Array:
    """(..., patch): if a sheet lies at those `distances`, give or take a `scatter` in their log."""
    stds = np.sqrt(stds**2 + (scatter * depth_per_log(distances)) ** 2)
    deviations = np.clip((depths - to_depth(distances)) / stds, -10, 10)
    on = ON / ANY_DEPTH * np.exp(-0.5 * deviations**2) / (stds * np.float32(np.sqrt(2 * np.pi)))
    before = BEFORE / (1 + np.exp(1.7 * deviations))  # the logistic curve that is nearest to the normal distribution
    return np.asarray(np.log(on + before + UNDER))


def near_level(level: Level, places: Array, depths: Array, stds: Array) -> Array:
    """Which patches may lie on it."""
    on_level = to_depth(level.height / np.maximum(level.dips(places), LEAST_DIP))
    scatter = 2 * NEAR_SCATTER * depth_per_log(to_distance(depths))
    return np.asarray(level.reaches(places) & (np.abs(depths - on_level) < np.hypot(stds, scatter)))
