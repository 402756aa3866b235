"""Corrects a posterior's distance for what the calibration has learned, and adds the errors that no spectrum shows."""

from typing import NamedTuple

import numpy as np

from ader_stream import Scan
from ader_stream.toolkit import Array

from .likelihood import Estimates, Likelihood
from .posterior import DEVIATIONS
from .shared_errors import INFORMATION, OF_NOISE, OF_SKY, REFLECTION, Gradients, SharedErrors
from .shared_state import SharedState

SATURATION_RISE = 0.06  # per K: a relative humidity stands for that much more vapour in warmer air
SQUEEZED = 30.0  # m: the bound at no distance squeezes a posterior by about this much at most
SHORTEST = 10.0  # m: the nodes are too far apart to give an error as a share of less
LARGEST_SHIFT = 0.7  # in the log of distance: a linear correction holds no further
LEAST_OWN = 0.5  # of the posterior's variance: a linear formula may take no more away


class Variances(NamedTuple):
    """Of each distance, in m²."""

    noise: Array
    surface: Array
    """From its material, and the sky that it reflects."""
    shared: Array
    """g C gᵀ"""
    drift: Array
    ray: Array
    """From the air on this one ray."""
    spectroscopy: Array
    humidity: Array

    @property
    def std(self) -> Array:
        return np.sqrt(sum(self[1:], self[0]))


def log_distance_factor(likelihood: Likelihood, distances: Array) -> Array:
    """Turns a change of log(d + knee) into one of log d."""
    return np.asarray((distances + np.float32(likelihood.axis.knee)) / np.maximum(distances, np.float32(SHORTEST)))


def vapour_variance(scan: Scan, temperature_stds: Array) -> Array:
    """Of the vapour, as a share of it, for air whose temperature is that uncertain in K."""
    variances = np.full(np.shape(temperature_stds), scan.weather.vapour_std**2, np.float32)
    if scan.weather.relative_humidity is not None and scan.atmosphere.needs_humidity:
        variances += (np.float32(SATURATION_RISE) * temperature_stds) ** 2
    return variances


def corrected(
    errors: SharedErrors, found: Estimates, gradients: Gradients, state: SharedState, mirror: Array
) -> tuple[Array, Variances]:
    """Distances in m. Those spectra are a `mirror` that are mostly a sky which was only guessed."""
    scan, figures = errors.likelihood.scan, gradients.figures
    shift, of_shared = errors.effects(gradients, state)
    # Lines deepen with contrast times distance, so an error of the air is a factor on the distance.
    to_share = log_distance_factor(errors.likelihood, found.distance)
    factor = np.exp(-np.float32(LARGEST_SHIFT) * np.tanh(shift * to_share / np.float32(LARGEST_SHIFT)))
    distance = factor * found.distance

    # The bound at no distance squeezes a posterior, and makes no spectrum more precise than its Cramér–Rao bound.
    metres = factor * (found.distance + np.float32(errors.likelihood.axis.knee))
    posterior = np.maximum(
        (factor * found.std) ** 2, np.minimum(metres**2 / figures[INFORMATION], np.float32(SQUEEZED**2))
    )

    # The posterior allows for as much sky as the mixture component usually reflects. This surface shows its own.
    excess = figures[REFLECTION] ** 2 - scan.surfaces.levels[found.component].astype(np.float32) ** 2
    widening = np.maximum(1 + excess * figures[OF_SKY] / figures[INFORMATION], np.float32(LEAST_OWN))
    # A mirror that faces low sky shows the air beyond it as well, so its interval must reach down to no distance.
    own = np.maximum(widening * posterior, (mirror * distance / np.float32(DEVIATIONS)) ** 2)
    of_noise = np.minimum(posterior * figures[OF_NOISE] / figures[INFORMATION], own)

    # The air's errors are factors on the true distance, so they count with its mean square.
    scatter = np.minimum(own, np.float32(SQUEEZED**2))
    mean_square, by_air = distance**2 + scatter, gradients.by_unknowns[:, errors.air] * to_share
    shared = of_shared * metres**2
    shared += (by_air * np.float32(scan.weather.air_doubt)) ** 2 * scatter
    in_log = errors.own_air_variances(gradients, distance, state)
    of_vapour = vapour_variance(scan, state.temperature_std[state.frames])
    shares = *(each * to_share**2 for each in in_log), np.float32(scan.atmosphere.path_doubt**2), of_vapour
    return distance, Variances(of_noise, own - of_noise, shared, *(each * mean_square for each in shares))
