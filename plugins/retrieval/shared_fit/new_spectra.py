"""A Kalman update of the shared parameters from the spectra of surfaces that are unlike those seen before.

It works in the likelihood's few directions, with the Jacobians that also give a distance's error bar.
"""

from collections.abc import Iterator

import numpy as np

from ader_stream.toolkit import Array, Ground

from ..algebra import Gaussian, whitener
from ..likelihood import SHINY, contrast_levels
from ..shared_errors import EMISSION, REFLECTION, SharedErrors
from .kinds import reliability, sort_into_kinds, unlikeness
from .priors import FIT_PRIORS, usual_lapse
from .surfaces import Surfaces

MEAN_NOISE = 0.19  # of one pixel's, in the mean of several tiles
NODES_TOGETHER = 4  # Over about a factor of two in distance, the mean of spectra is still a spectrum.
FEWEST_TILES, MOST_GROUPS = 4, 12
LEAST_WEIGHT = 0.1  # A group that is less new than this is passed over.
NODE_STEP = 0.3  # in the log of distance: how far a group may lie from the node that stands for it


def groups_of(tiles: Surfaces) -> list[Array]:
    """The indices of the tiles of each kind and rough distance, for the largest groups."""
    ranges = tiles.found.node // NODES_TOGETHER
    groups = [kind[ranges[kind] == each] for kind in sort_into_kinds(tiles.colours) for each in np.unique(ranges[kind])]
    return sorted((each for each in groups if len(each) >= FEWEST_TILES), key=len, reverse=True)[:MOST_GROUPS]


def signatures(groups: Surfaces) -> Array:
    """(group, colour + 1): by which each is known again. The last is the log of its distance."""
    return np.column_stack([groups.colours, np.log1p(groups.distances)])


def novelty(new: Array, seen: Array) -> Array:
    """The weight of each of the `new` signatures. Surfaces that look alike share the quirks of their material."""
    earlier = np.vstack([seen, new])
    chi2 = unlikeness(new[:, :-1], earlier[:, :-1]) / 2 + (new[:, -1:] - earlier[:, -1]) ** 2
    repeats = np.tril(np.exp(-chi2 / 2), len(seen) - 1).sum(axis=1)
    return np.asarray((1 + repeats) ** -FIT_PRIORS["repeated_surfaces"])


def updated_by_spectra(
    prior: Gaussian, errors: SharedErrors, groups: Surfaces, weights: Array, applied: Array, drift_std: float
) -> Gaussian:
    """`applied` is the change of the parameters that the radiance has been corrected for. `drift_std` is in K."""
    uncertain = np.flatnonzero(np.diag(prior.covariance) > 0)  # No measurement moves the rest.
    whitened = [np.empty((0, len(uncertain) + 1))]  # Each row is of the Jacobian, and then the innovation.
    for weight, spectrum, jacobian, covariance in _measurements(errors, groups, weights, drift_std):
        innovation = spectrum - (prior.mean - applied) @ jacobian
        rows = whitener(covariance)[0].T @ np.column_stack([jacobian[uncertain].T, innovation])
        # A group that fits badly counts for less.
        whitened.append(rows * np.sqrt(weight / max(np.mean(rows[:, -1] ** 2), 1)))
    rows = np.vstack(whitened)
    products = rows.T @ rows
    information, gradient = products[:-1, :-1], products[:-1, -1]
    among = np.ix_(uncertain, uncertain)
    before, covariance = prior.covariance[among], np.zeros_like(prior.covariance)
    covariance[among] = np.linalg.solve(np.eye(len(gradient)) + before @ information, before)
    return Gaussian(prior.mean + covariance[:, uncertain] @ gradient, (covariance + covariance.T) / 2)


def _measurements(
    errors: SharedErrors, groups: Surfaces, weights: Array, drift_std: float
) -> Iterator[tuple[float, Array, Array, Array]]:
    """Each group's weight, its spectrum, its Jacobian (unknown, direction), and its covariance without those."""
    likelihood, found = errors.likelihood, groups.found
    nodes = np.rint(likelihood.axis.positions(found.distance) * (len(likelihood.distances) - 1)).astype(int)
    heights, height_stds = groups.gradients.ground.log_heights(groups.positions, found.distance)
    # A mirror shows the sky's errors, which are not among the shared parameters.
    matt = likelihood.scan.surfaces.levels[found.component] < SHINY
    for index in np.flatnonzero(matt & (weights > LEAST_WEIGHT)):
        node, contrast = nodes[index], float(groups.contrast[index])
        emission, reflection = amplitudes = groups.gradients.figures[[EMISSION, REFLECTION], index]
        ground = Ground(float(np.ravel(groups.gradients.ground.contrast)[index]))
        jacobian = np.tensordot([1, emission, reflection], errors.jacobians[node], 1)
        of_layer = jacobian[errors.layer.start].copy()
        jacobian[errors.layer] *= heights[index] * ground.lapse_jacobian()[:, None]

        # Its distance, its temperature, its share of sky and the air on its rays are its own affair.
        own = [
            NODE_STEP * amplitudes @ errors.by_distance[node],
            FIT_PRIORS["sample_contrast"]["level"] * errors.spectra[node, 0],
            reflection * errors.spectra[node, 1],
            usual_lapse(ground) * height_stds[index] * of_layer,
            drift_std * jacobian[errors.air],
        ]
        level = int(contrast_levels(np.array(contrast)))
        covariance = likelihood.covariances(level, MEAN_NOISE, (found.component[index], node)) + np.transpose(own) @ own
        log_std = float(found.std[index] / (found.distance[index] + likelihood.axis.knee))
        weight = weights[index] * reliability(log_std, contrast)
        yield weight, groups.means[index, : likelihood.rank], jacobian, covariance
