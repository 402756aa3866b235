"""Sorts spectra into kinds of surface, each of which has the quirks of one material at one temperature."""

import numpy as np

from ader_stream.toolkit import Array

from ..likelihood import Likelihood

COLOURS = 8  # broad parts of the spectrum, by which materials are told apart
ALIKE_LEVEL, ALIKE_SHAPE = (0.1, 0.1), (0.03, 0.02)  # K, and a share of the contrast: by how much one surface varies
SAME_KIND = 6.0  # the χ² of colours up to which a spectrum belongs to a kind
MOST_KINDS = 64
TELLING_STD = 0.2  # of the log of distance
TELLING_CONTRAST = 1.5  # K


def colours_of(contrasts: Array) -> Array:
    """The means of some contrasts in K (spectrum, band) over broad parts of the spectrum, (spectrum, colour)."""
    parts = np.array_split(contrasts, min(COLOURS, contrasts.shape[1]), axis=1)
    return np.transpose([part.mean(axis=1) for part in parts])


def colours_of_projected(likelihood: Likelihood, projected: Array) -> Array:
    """The same of rows in a likelihood's directions."""
    to_kelvin = likelihood.basis.T * likelihood.scan.bands.noise / likelihood.scan.model.kelvin
    return np.asarray(projected[:, : likelihood.rank] @ colours_of(to_kelvin))


def unlikeness(colours: Array, others: Array) -> Array:
    """(spectrum, other): the χ² of the differences in level and in shape, against those within one surface."""
    level, other_level = colours.mean(axis=1)[:, None], others.mean(axis=1)[:, None]
    shape, other_shape = colours - level, others - other_level
    shape_squares = np.sum(shape**2, axis=1)[:, None] + np.sum(other_shape**2, axis=1) - 2 * shape @ other_shape.T
    sizes = np.sqrt(level**2 + other_level.T**2)
    of_level = ((level - other_level.T) / (ALIKE_LEVEL[0] + ALIKE_LEVEL[1] * sizes)) ** 2
    return np.asarray(of_level + shape_squares / colours.shape[1] / (ALIKE_SHAPE[0] + ALIKE_SHAPE[1] * sizes) ** 2)


def sort_into_kinds(colours: Array) -> list[Array]:
    """The indices of each kind's spectra, the commonest kind first."""
    colours = colours.astype(np.float32)
    alike, left = unlikeness(colours, colours) < SAME_KIND, np.ones(len(colours), bool)
    followers = np.count_nonzero(alike, axis=1)
    kinds: list[Array] = []
    while left.any() and len(kinds) < MOST_KINDS:
        # The spectrum that most others look like leads the next kind.
        leader = np.argmax(left * followers)
        kinds.append(np.flatnonzero(left & alike[leader]))
        left[kinds[-1]] = False
        followers -= np.count_nonzero(alike[:, kinds[-1]], axis=1)
    return kinds


def reliability(log_distance_std: float, contrast: float) -> float:
    """The weight, from 0 to 1, of a surface's evidence on the calibration. Its `contrast` is in K.

    A faint surface fits any error of the air at some false distance, and so would confirm whatever was assumed.
    """
    return contrast**2 / (contrast**2 + TELLING_CONTRAST**2) / (1 + (log_distance_std / TELLING_STD) ** 2)
