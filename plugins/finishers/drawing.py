"""Draws a fitted strip's map: each pixel from the patches of its own surface around it, with its own relief."""

from typing import NamedTuple

import numpy as np

from ader_stream.toolkit import Array, kernel

from ..retrieval.algebra import Gaussian
from ..retrieval.shared_fit.new_spectra import MEAN_NOISE
from .common import KNEE, PRIORS, depth_per_log, to_depth, to_distance
from .joint import Joint
from .land import Land
from .patch_errors import SHARES
from .patches import CELL_FRAMES, CELLS_ON_SLIT

LIVE_SHARE = PRIORS["live_share"]
GRID = 16, 4  # columns and rows between the places at which the ground is computed
SPREAD, REACH = 0.5, 3.0  # cells: the standard deviation of a patch's weight; and in those, how far it reaches
LEAST_PIXELS = 2.0  # are added to the weight of each patch
POOLED_PIXELS = 100.0  # A surface with fewer has about as much noise as the run's own pooling left.
CLEARLY = 2.0  # times the noise's variance: more scatter among a patch's pixels is real
SURE_GROUND = 0.8  # the probability from which a pixel with no distance of its own gets the ground's
RIM_NOISE = 0.1  # in depth, of the run's distances in a patch that has no spectrum


class Drawn(NamedTuple):
    """(frame, pixel), in m. `placed` are the pixels that geometry has placed."""

    distances: Array
    stds: Array
    placed: Array


class Findings(NamedTuple):
    """Of the ground in one strip. The camera's height is in m, and the angles are in rad."""

    height: float
    log_height_std: float
    pitch: float
    pitch_std: float
    scale_std: float
    """The relative uncertainty that the shared parameters and the materials leave in all distances alike."""


class _Paint(NamedTuple):
    """Of each patch."""

    places: Array
    segments: Array
    weights: Array
    depths: Array
    variances: Array
    ground_depths: Array  # NaN off the ground
    live: Array
    own_shares: Array  # of a pixel's departure from its patch in the run, how much is real


def draw(land: Land, shared: Gaussian) -> tuple[Drawn, Findings | None]:
    """With the shared parameters at their posterior mean. Their covariance goes into the error bars."""
    strip, patches = land.strip, land.patches
    land.range_again(shared.mean)
    measured, errors = land.measured()
    joint = land.solve(measured, errors, Gaussian(shared.mean, 0 * shared.covariance))
    placing, gradients = land.placing, measured.gradients.copy()

    depths, variances = land.pooled(strip.medians(land.ranged), errors)
    new_shares = 1 - np.interp(to_distance(depths), LIVE_SHARE["distances"], LIVE_SHARE["weights"])
    new_shares *= np.minimum(np.bincount(land.segments, patches.recorded)[land.segments] / POOLED_PIXELS, 1)
    depths += (1 - new_shares) * np.nan_to_num(strip.live - depths)
    variances += errors.unchecked_variances()
    ground, ground_depths = np.zeros(strip.view.shape), np.full(len(patches), np.nan)
    if joint is not None and land.sheet is not None:
        rows = placing.rows
        depths[rows], variances[rows], gradients[rows] = (
            joint.depths,
            joint.variances(),
            joint.gain @ joint.gradients,
        )
        ground, on_sheet = _ground_picture(land), to_depth(land.sheet.distances(land.places))
        ground_depths[placing.on_ground] = on_sheet[placing.on_ground]
        variances[rows] += _if_misjudged(land, depths, on_sheet)[rows]
        per_log = depth_per_log(to_distance(depths))
        unseen = SHARES["unseen"] * np.median((measured.material_stds / per_log)[placing.measured])
        variances[rows] += (unseen * per_log[rows]) ** 2
    variances += np.sum(gradients @ shared.covariance * gradients, axis=1)

    reliefs = land.reliefs(measured.depths, errors)[0]
    noise = (MEAN_NOISE * measured.noise_stds) ** 2 + 2 * SHARES["patch"] * measured.material_stds**2
    # Off the ground, a patch may hold several distances, as a row of poles does.
    live_pixels = strip.live_pixels.astype(float)
    within = np.nan_to_num(patches.means(live_pixels**2) - strip.live**2)
    reliefs += np.maximum(within - CLEARLY * noise, 0) * ~placing.on_ground
    own_shares = reliefs / (reliefs + noise + RIM_NOISE**2 * (strip.unmeasured > 0))
    variances += (1 - own_shares) * reliefs
    weights = patches.recorded + LEAST_PIXELS
    paint = _Paint(patches.places, patches.segments, weights, depths, variances, ground_depths, strip.live, own_shares)
    sums = np.zeros((3, *strip.view.shape))
    spreads = SPREAD * np.array([CELL_FRAMES, max(strip.view.shape[1] / CELLS_ON_SLIT, 1)])
    _paint(paint, patches.segment_picture(), ground, live_pixels, spreads, sums)

    sure = placing.on_ground & (land.things.ground_probabilities[land.segments] > SURE_GROUND)
    answered = (sums[0] > 0) & (np.isfinite(strip.live_pixels) | patches.picture(sure))
    means, mean_variances = np.divide(sums[1:], sums[0], out=np.full_like(sums[1:], np.nan), where=answered)
    distances = np.minimum(to_distance(means), strip.errors.likelihood.axis.limit)
    drawn = Drawn(distances, np.sqrt(mean_variances) * (distances + KNEE), patches.picture(placing.placed))
    return drawn, None if joint is None else _findings(land, joint, gradients, shared, unseen)


def _if_misjudged(land: Land, depths: Array, on_sheet: Array) -> Array:
    """The variance that comes of taking ground for a thing, or the reverse."""
    assert land.sheet is not None
    probabilities = land.things.ground_probabilities[land.segments]
    as_thing = to_depth(land.sheet.distances(land.outlines.feet))[land.segments]
    gaps = np.where(probabilities > 0.5, as_thing, on_sheet) - depths
    return np.asarray(np.minimum(probabilities, 1 - probabilities) * gaps**2)


def _ground_picture(land: Land) -> Array:
    """(frame, pixel): the ground's depth, interpolated from a coarser grid."""
    assert land.sheet is not None
    view, to_pixels = land.view, []
    axes = [
        np.arange(0, size + step, step)
        for size, step in zip(view.upright(land.patches.numbers).shape, GRID, strict=True)
    ]
    for axis, size, step in zip(axes, view.upright(land.patches.numbers).shape, GRID, strict=True):
        to_pixels.append(np.maximum(1 - np.abs(np.subtract.outer(np.arange(size), axis)) / step, 0))
    places = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2) * view.steps
    inverse = 1 / land.sheet.distances(places).reshape(len(axes[0]), -1)
    return np.ascontiguousarray(view.as_scanned(to_depth(1 / (to_pixels[0] @ inverse @ to_pixels[1].T))))


def _findings(land: Land, joint: Joint, gradients: Array, shared: Gaussian, unseen: float) -> Findings:
    assert land.sheet is not None
    sheet, per_log = land.sheet, depth_per_log(to_distance(land.depths))
    on_ground = land.patches.sizes * land.placing.on_ground + 1e-12
    by_scale = np.average(gradients / per_log[:, None], axis=0, weights=on_ground)
    scale_std = float(np.sqrt(by_scale @ shared.covariance @ by_scale + unseen**2))

    # A height is one above level ground, so the posterior is conditioned on no bend, which is the last mode.
    bent = joint.level_posterior()
    flat = bent.given(-1, innovation=-bent.mean[-1], variance=0.0)
    height, horizon = sheet.level.height * np.exp(flat.mean[0]), sheet.level.horizon + sheet.horizon_std * flat.mean[1]
    return Findings(height, flat.stds[0], horizon - land.view.bottom / 2, sheet.horizon_std * flat.stds[1], scale_std)


@kernel
def _paint(paint: _Paint, segments: Array, ground: Array, live: Array, spreads: Array, sums: Array) -> None:
    """Add up the weights, the depths and the variances that the patches offer each pixel of their surface."""
    frames, pixels = segments.shape
    across = np.empty(pixels)
    for patch in range(len(paint.depths)):
        middle_frame, middle_pixel = paint.places[patch]
        low, high = (
            max(int(middle_pixel - REACH * spreads[1]), 0),
            min(int(middle_pixel + REACH * spreads[1]) + 2, pixels),
        )
        for pixel in range(low, high):
            across[pixel] = paint.weights[patch] * np.exp(-0.5 * ((pixel - middle_pixel) / spreads[1]) ** 2)
        for frame in range(
            max(int(middle_frame - REACH * spreads[0]), 0), min(int(middle_frame + REACH * spreads[0]) + 2, frames)
        ):
            along = np.exp(-0.5 * ((frame - middle_frame) / spreads[0]) ** 2)
            for pixel in range(low, high):
                if segments[frame, pixel] == paint.segments[patch]:
                    slope = ground[frame, pixel] - paint.ground_depths[patch]
                    slope = 0.0 if np.isnan(slope) else slope
                    own = live[frame, pixel] - paint.live[patch] - slope
                    own = 0.0 if np.isnan(own) else own
                    weight = along * across[pixel]
                    sums[0, frame, pixel] += weight
                    sums[1, frame, pixel] += weight * (paint.depths[patch] + slope + paint.own_shares[patch] * own)
                    sums[2, frame, pixel] += weight * paint.variances[patch]
