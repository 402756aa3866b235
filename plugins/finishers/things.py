"""Tells the ground from the things that stand on it, joins pieces of one thing, and weighs where each has its foot."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ader_stream.toolkit import Array

from .common import PRIORS, depth_per_log, group_means, student, to_depth, to_distance
from .ground import Sheet
from .level import LEAST_DIP
from .outlines import Outlines

ODDS, TOUCHING = PRIORS["ground_odds"], PRIORS["touching"]
OFFSETS = np.linspace(-2.5, 1.5, 401)  # the log of a thing's distance over that of the ground at its foot
DEPTH_EDGES = np.linspace(3.45, 7.3, 257)  # from 1.5 m to 1.5 km
DEPTHS = (DEPTH_EDGES[1:] + DEPTH_EDGES[:-1]) / 2
ANYWHERE = 0.01  # the probability that a thing's foot misleads altogether
SHAPED_AREA = 100.0  # pixels: the shape of a smaller surface says less and less
LED_AREA = 300.0  # and the neighbours of a larger one
LEAST_LOG_ASPECT = 0.5  # of the usual piece of ground
LOUDEST_SHAPE, LOUDEST_SLOPE = (-3.0, 4.0), 6.0  # in log odds: neither model is good enough for more
VOTES = 5  # rounds in which neighbours persuade each other
GROUND_STD = 0.045  # in the log of distance: of the fitted ground at one place, besides its crests
SHARED_BY_PIECES = 0.6  # of the smaller variance stays when two pieces are joined, since they look alike
ABOVE_GROUND = 1.5  # A thing with this much less than all of its lower edge on ground counts as having all.
NARROWEST_OFFSET = 0.02
WIDEST_OFFSETS = 0.17, 0.35  # A foot that says less is passed over. A shiny thing has little else to go by.
OFFSET_MARGIN = 1.5  # on the posterior's variance, since the joint fit counts the same spectra again


class SurfaceDepths(NamedTuple):
    """What the spectra say of each surface."""

    depths: Array
    variances: Array
    ground_depths: Array
    """What the depths would be if it lay on the ground."""
    slopes: Array
    """How its depth changes from patch to patch, as a share of how the ground's does."""
    slope_variances: Array
    shiny: Array
    places: Array


@dataclass(frozen=True, eq=False)
class Things:
    """Each array's first axis is the surface. The pieces of one thing have the same values."""

    ground_probabilities: Array
    numbers: Array
    """Of the thing that a surface is a piece of."""
    feet: Array
    offsets: Array
    offset_variances: Array
    """Of the Gaussian that stands in for the offset's mixture prior. It is infinite where the foot says nothing."""

    @property
    def is_ground(self) -> Array:
        return self.ground_probabilities > 0.5


def first_guess(outlines: Outlines, shiny: Array) -> Things:
    """From the surfaces' shapes alone."""
    probabilities = _from_log_odds(_shape_log_odds(outlines, shiny, usual_log_aspect=2 * LEAST_LOG_ASPECT))
    return Things(
        probabilities,
        np.arange(outlines.count),
        outlines.feet,
        np.zeros(outlines.count),
        np.full(outlines.count, np.inf),
    )


def sort_out(outlines: Outlines, surfaces: SurfaceDepths, sheet: Sheet, earlier: Things) -> Things:
    probabilities = _ground_probabilities(outlines, surfaces, sheet, earlier)
    numbers, depths, variances = _join_pieces(outlines, surfaces, sheet, probabilities)
    feet, priors = _feet(outlines, numbers, probabilities)
    offsets, offset_variances = _matched_offsets(depths[numbers], variances[numbers], feet, sheet, priors)
    in_view = sheet.level.reaches(feet) & ~(np.bincount(numbers, outlines.at_bottom)[numbers] > 0)
    widest = np.where(np.bincount(numbers, surfaces.shiny)[numbers] > 0, WIDEST_OFFSETS[1], WIDEST_OFFSETS[0])
    in_view &= offset_variances + sheet.jumps(feet) ** 2 < widest**2
    return Things(probabilities, numbers, feet, offsets, np.where(in_view, offset_variances, np.inf))


def _feet(outlines: Outlines, numbers: Array, ground_probabilities: Array) -> tuple[Array, Array]:
    """For each surface, the place of its thing's lower edge, and the prior on that thing's OFFSETS."""
    lowest = np.zeros(outlines.count)
    np.maximum.at(lowest, numbers, outlines.feet[:, 1])
    at_foot = np.isclose(outlines.feet[:, 1], lowest[numbers], rtol=0.01)
    azimuths = group_means(numbers[at_foot], outlines.feet[at_foot, 0], outlines.count)

    # A thing's foot shows as far as ground lies below it.
    below = outlines.above[:-1] * np.not_equal.outer(numbers, np.r_[numbers, -1])
    edges = np.bincount(numbers, at_foot * below.sum(axis=1))
    on_ground = np.bincount(numbers, at_foot * (below[:, :-1] @ ground_probabilities))
    seen = np.minimum(ABOVE_GROUND * on_ground / np.maximum(edges, 1), 1)[numbers, None]
    priors = seen * _offset_prior("feet") + (1 - seen) * _offset_prior("hidden_foot")
    return np.column_stack([azimuths, lowest])[numbers], priors


def _ground_probabilities(outlines: Outlines, surfaces: SurfaceDepths, sheet: Sheet, earlier: Things) -> Array:
    reached = sheet.level.reaches(outlines.feet)
    areas = outlines.areas * (earlier.is_ground & reached) + 1e-9
    log_odds = _shape_log_odds(outlines, surfaces.shiny, np.average(outlines.log_aspects, weights=areas))

    slope_variances = surfaces.slope_variances + ODDS["slope_std"] ** 2
    of_slope = np.clip((surfaces.slopes - 0.5) / slope_variances, -LOUDEST_SLOPE, LOUDEST_SLOPE)
    variances = surfaces.variances + _ground_variances(sheet, surfaces.places, to_distance(surfaces.ground_depths))
    as_ground = student(surfaces.depths - surfaces.ground_depths, variances)
    as_thing = _offset_likelihoods(surfaces.depths, variances, sheet.distances(outlines.feet)) @ _offset_prior("feet")
    in_the_sky = outlines.tops < sheet.level.horizon - LEAST_DIP
    log_odds += reached * (of_slope + np.log(as_ground / as_thing) + ODDS["in_the_sky"] * in_the_sky)

    probabilities = earlier.ground_probabilities
    persuasion = ODDS["neighbours"] * np.minimum(LED_AREA / outlines.areas, 1) / outlines.lengths
    for _ in range(VOTES):
        probabilities = _from_log_odds(log_odds + persuasion * (outlines.borders @ (2 * probabilities - 1)))
    return probabilities


def _shape_log_odds(outlines: Outlines, shiny: Array, usual_log_aspect: float) -> Array:
    """Things are about as wide as high, or narrower. Ground is as flat as is usual in this scene, or flatter."""
    usual, aspects = max(usual_log_aspect, LEAST_LOG_ASPECT), outlines.log_aspects
    chi2_gaps = np.maximum(aspects, 0) ** 2 - np.minimum(aspects - usual, 0) ** 2
    of_shape = np.clip(chi2_gaps / (2 * ODDS["aspect_std"] ** 2), *LOUDEST_SHAPE)
    of_shape *= outlines.areas / (outlines.areas + SHAPED_AREA)
    return np.asarray(ODDS["usual"] + of_shape + ODDS["shiny"] * shiny + ODDS["at_the_bottom"] * outlines.at_bottom)


def _join_pieces(
    outlines: Outlines, surfaces: SurfaceDepths, sheet: Sheet, ground_probabilities: Array
) -> tuple[Array, Array, Array]:
    """Each surface's thing, and by that number the things' depths and variances.

    Two that touch are joined if that is likelier, given their spectra and the ground below each. The lower one's foot
    then serves both, so a board does not join the wall that stands behind it.
    """
    numbers, depths, variances = np.arange(outlines.count), surfaces.depths.copy(), surfaces.variances.copy()
    priors = _depth_priors(sheet, *_feet(outlines, numbers, ground_probabilities))
    upright = ground_probabilities <= 0.5
    shares = outlines.borders / np.maximum.outer(outlines.lengths, outlines.lengths)
    pairs = np.argwhere(np.triu(shares * np.outer(upright, upright)))
    likelihoods, feet = _depth_likelihoods(depths, variances), outlines.feet[:, 1].tolist()
    for one, other in pairs[np.argsort(-shares[tuple(pairs.T)], kind="stable")].tolist():
        upper, lower = sorted((numbers[one], numbers[other]), key=feet.__getitem__)
        if upper == lower:
            continue
        of_upper, of_lower = likelihoods[upper], likelihoods[lower]
        together, apart = (of_upper * of_lower) @ priors[lower], (of_upper @ priors[upper]) * (of_lower @ priors[lower])
        closeness = min(shares[one, other] / TOUCHING["outline"], 1) ** 2
        same = TOUCHING["by_chance"] + closeness * (TOUCHING["pieces"] - TOUCHING["by_chance"])
        if same * together > (1 - same) * apart:
            gain = variances[lower] / (variances[lower] + variances[upper])
            depths[lower] += gain * (depths[upper] - depths[lower])
            variances[lower] = max(gain * variances[upper], SHARED_BY_PIECES * variances[[upper, lower]].min())
            likelihoods[lower] = _depth_likelihoods(depths[lower], variances[lower])
            numbers[numbers == upper] = lower
    return numbers, depths, variances


def _depth_likelihoods(depths: Array, variances: Array) -> Array:
    """(..., depth): of each of DEPTHS, for the thing that a piece belongs to."""
    return student(DEPTHS - depths[..., None], variances[..., None] + TOUCHING["std"] ** 2)


def _depth_priors(sheet: Sheet, feet: Array, offset_priors: Array) -> Array:
    """(surface, depth): the probability of each of DEPTHS. Where the ground says nothing, all are equally likely."""
    offsets = np.log(to_distance(DEPTH_EDGES) / sheet.distances(feet)[:, None])
    places = np.clip(np.rint((offsets - OFFSETS[0]) / (OFFSETS[1] - OFFSETS[0])).astype(int), 0, len(OFFSETS) - 1)
    of_feet = np.diff(np.take_along_axis(np.cumsum(offset_priors, axis=1), places, axis=1))
    anywhere = np.where(sheet.level.reaches(feet), np.maximum(sheet.jumps(feet), ANYWHERE), 1)[:, None]
    return np.asarray((1 - anywhere) * of_feet + anywhere / len(DEPTHS))


def _matched_offsets(depths: Array, variances: Array, feet: Array, sheet: Sheet, priors: Array) -> tuple[Array, Array]:
    """Gaussians that stand in for the mixture `priors`, about the offsets that the spectra make likely."""
    at_feet = sheet.distances(feet)
    variances = variances + _ground_variances(sheet, feet, at_feet)
    cumulative = np.cumsum(priors * _offset_likelihoods(depths, variances, at_feet), axis=1)
    low, median, high = (OFFSETS[np.sum(cumulative < share * cumulative[:, -1:], axis=1)] for share in (0.1, 0.5, 0.9))
    posterior = np.maximum((high - low) / (2 * 1.28), NARROWEST_OFFSET) ** 2  # 80% lie within 1.28 deviations
    return median, OFFSET_MARGIN * posterior


def _offset_likelihoods(depths: Array, variances: Array, at_feet: Array) -> Array:
    """(surface, offset)"""
    return student(depths[:, None] - to_depth(np.outer(at_feet, np.exp(OFFSETS))), variances[:, None])


def _offset_prior(name: str) -> Array:
    """The probability of each of OFFSETS."""
    odds, modes, nearer, further = np.array(PRIORS[name]).T[..., None]
    shapes = np.exp(-0.5 * ((OFFSETS - modes) / np.where(modes > OFFSETS, nearer, further)) ** 2)
    return np.asarray(np.sum(odds * shapes / shapes.sum(axis=1, keepdims=True), axis=0) / odds.sum())


def _ground_variances(sheet: Sheet, places: Array, distances: Array) -> Array:
    """In depth."""
    return np.asarray((GROUND_STD**2 + sheet.jumps(places) ** 2) * depth_per_log(distances) ** 2)


def _from_log_odds(log_odds: Array) -> Array:
    return np.asarray(1 / (1 + np.exp(-np.clip(log_odds, -30, 30))))
