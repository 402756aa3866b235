"""Checks the shared parameters against the ground, whose patches lie on one sheet whatever their contrast.

An error in the air's temperature moves warm and cold patches opposite ways, and faint ones furthest. The patches'
departures from level ground are g Δ, plus a Gaussian process for the relief, plus each material's own error.
"""

from typing import NamedTuple

import numpy as np

from ader_stream.toolkit import Array, Ground

from ...retrieval.algebra import Gaussian
from ...retrieval.shared_fit.kinds import sort_into_kinds, unlikeness
from ...retrieval.shared_fit.surfaces import Surfaces
from ..common import PRIORS

RELIEF, MATERIAL = PRIORS["ground_relief"], PRIORS["material_error"]
FURTHEST = 120.0  # m: beyond, one row of the slit spans too much ground
OFF_GROUND = 0.9  # in the log of distance: a tile that is further from level ground is not on it
STRIPS = 4  # for each half of the slit: a patch lies within one
FEWEST_TILES = 3  # in a patch
MOST_PATCHES = 160  # are remembered
LEAST_ERROR = 0.02  # in the log of a patch's distance
OUTLIER = 2.0  # variances: a patch that the others predict worse than this is trusted less and less
REWEIGHTINGS = 4


class GroundPatches(NamedTuple):
    """The first axis of each is the patch. Distances and their variances are in the log."""

    epochs: Array
    positions: Array
    log_distances: Array
    """As the warm-up's model alone would give them."""
    own_variances: Array
    """From the noise and the air on its rays."""
    material_variances: Array
    drift_stds: Array
    """K"""
    colours: Array
    gradients: Array
    """(unknown,)"""

    def joined(self, later: "GroundPatches") -> "GroundPatches":
        return GroundPatches(*(np.concatenate(each)[-MOST_PATCHES:] for each in zip(self, later, strict=True)))


def ground_patches(tiles: Surfaces, ground: Ground, change: Array, epoch: int, drift_std: float) -> GroundPatches:
    """Among some tiles whose distances have been corrected for a `change` of the shared parameters."""
    log_distances, squares = np.log(tiles.distances), tiles.distances**2
    inverse = np.nan_to_num(ground.inverse_distances(tiles.positions))
    departures = log_distances + np.log(np.maximum(inverse, 1 / FURTHEST))
    near_ground = (inverse > 1 / FURTHEST) & (np.abs(departures) < OFF_GROUND)
    strips, members = np.rint(STRIPS * tiles.positions), []
    for kind in sort_into_kinds(tiles.colours):
        on_ground = kind[near_ground[kind]]
        # What stands upright is at one distance, and so varies less in that than in its departure from the ground.
        if len(on_ground) > FEWEST_TILES and departures[on_ground].var() <= log_distances[on_ground].var():
            members += [on_ground[strips[on_ground] == strip] for strip in np.unique(strips[on_ground])]
    members = [each for each in members if len(each) >= FEWEST_TILES]

    def means(values: Array) -> Array:
        return np.array([values[each].mean(axis=0) for each in members], float).reshape(-1, *values.shape[1:])

    of_noise = tiles.variances.noise / squares
    return GroundPatches(
        np.full(len(members), float(epoch)),
        means(tiles.positions),
        means(log_distances + tiles.by_unknowns @ change),
        means(of_noise) / [len(each) for each in members] + means(tiles.variances.ray / squares) + LEAST_ERROR**2,
        means(tiles.variances.surface / squares) + LEAST_ERROR**2,
        np.full(len(members), drift_std),
        means(tiles.colours),
        means(tiles.by_unknowns),
    )


def updated_by_ground(prior: Gaussian, patches: GroundPatches, ground: Ground, air: int) -> Gaussian:
    """`air` is the place of the air's temperature among the shared parameters."""
    inverse = np.nan_to_num(ground.inverse_distances(patches.positions))
    patches = GroundPatches(*(each[inverse > 1 / FURTHEST] for each in patches))
    inverse, jacobian = inverse[inverse > 1 / FURTHEST], patches.gradients
    if not len(inverse):
        return prior
    innovations = patches.log_distances + np.log(inverse) - jacobian @ prior.mean
    cross_covariance = jacobian @ prior.covariance
    covariance = cross_covariance @ jacobian.T + _covariance(patches, inverse, float(ground.slope), air)

    # Each patch is predicted from all the others. One that they miss may not be ground at all.
    added = np.zeros(len(inverse))
    for _ in range(REWEIGHTINGS):
        precision = np.linalg.inv(covariance + np.diag(added))
        variances = 1 / np.diag(precision)
        misses = variances * (precision @ innovations)
        added = np.maximum(misses**2 - OUTLIER * (variances - added), 0)
    gain = np.linalg.solve(covariance + np.diag(added), cross_covariance).T
    return Gaussian(prior.mean + gain @ innovations, prior.covariance - gain @ cross_covariance)


def _covariance(patches: GroundPatches, inverse: Array, slope: float, air: int) -> Array:
    """Of the patches' departures from level ground, which lies at those `inverse` distances."""
    epoch_gaps, log_gaps = (np.subtract.outer(each, each) for each in (patches.epochs, np.log(inverse)))
    along_scan = np.exp(-0.5 * (epoch_gaps / RELIEF["epochs"]) ** 2)

    # The camera's height is any, and the horizon is known roughly.
    by_horizon = RELIEF["horizon"] * slope / inverse
    of_level = 1 + np.outer(by_horizon, by_horizon)
    relief = np.hypot(RELIEF["near"], 1 / inverse / RELIEF["length"])
    of_relief = np.outer(relief, relief) * along_scan * np.exp(-0.5 * (log_gaps / RELIEF["log_distance"]) ** 2)

    stds = MATERIAL["share"] * np.sqrt(patches.material_variances)
    alike = along_scan * np.exp(-0.5 * unlikeness(patches.colours, patches.colours) / MATERIAL["chi2"])
    of_material = np.outer(stds, stds) * (
        MATERIAL["correlation"] * alike + (1 - MATERIAL["correlation"]) * np.eye(len(stds))
    )
    by_drift = patches.gradients[:, air] * patches.drift_stds
    of_drift = np.outer(by_drift, by_drift) * (epoch_gaps == 0)
    return np.asarray(of_level + of_relief + of_material + of_drift + np.diag(patches.own_variances))
