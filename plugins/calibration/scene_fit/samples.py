"""Sorts patches into a few samples, each of one mixture component at one distance, or of one part of the sky."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from ader_stream import Scan
from ader_stream.toolkit import Array, ForwardModel, Ground

from ...retrieval.likelihood import Likelihood, contrast_levels
from ...retrieval.shared_fit.kinds import colours_of, reliability, unlikeness
from ...retrieval.shared_fit.priors import FIT_PRIORS
from ...retrieval.sky_view import FAINTEST, NOT_SKY, SkyView
from ..common import PRIORS
from ..ground import find_ground
from ..patches import Patches

ROUGH_BANDS = 160  # Of more, every second or third is enough to sort by, and for a first fit.
ROUGH_BANDS_OF_SINGLE_SPECTRA = 2 * ROUGH_BANDS  # Those are noisy, and can spare fewer.
SORTING_RANK = 32  # directions of the spectrum: enough to tell components and distances apart
ROUGH_RESPONSE = 0.015  # of the sky's contrast: how far its lines are off while the response is not yet known
SURFACE_ODDS = 100.0  # A mirror that is taken for sky misleads the fit, and the reverse does little harm.
SKY_RAY = 400.0  # m of a ray to the sky lie in the surface layer. The sky's own error modes cover the rest.
MOST_AVERAGED = 6  # spectra: a patch of more is no easier to sort, since the calibration is still rough


@dataclass(frozen=True, eq=False)
class Sample:
    """The mean radiance (band,) of `count` spectra, as the sensor read it."""

    radiance: Array
    count: int
    stripes: float  # in noises: what the slit's mean offset adds to it
    slit: Array  # the means of the powers 0, 1 and 2 of its position on the slit
    sky: int  # which of the skies in view, or NOT_SKY
    component: int
    distance: float  # m
    contrast: float  # K
    weight: float  # from 0 to 1
    log_height: float  # of its rays, as `Ground.log_heights` gives it
    log_height_std: float


def rough_bands(scan: Scan, patches: Patches) -> slice:
    """Every so many of the bands."""
    limit = ROUGH_BANDS if patches.count > 1 else ROUGH_BANDS_OF_SINGLE_SPECTRA
    return slice(None, None, 1 + len(scan.bands) // limit)


def sorting_likelihood(scan: Scan, patches: Patches) -> Likelihood:
    """For the rough bands."""
    bands = scan.bands[rough_bands(scan, patches)]
    fixed = 0.0 if bands.fixed_noise is None else bands.fixed_noise
    noise = np.sqrt((bands.noise**2 - fixed**2) / min(patches.count, MOST_AVERAGED) + fixed**2)
    atmosphere = copy(scan.atmosphere)
    atmosphere.sky_roughness = max(atmosphere.sky_roughness, ROUGH_RESPONSE)
    return Likelihood(
        replace(scan, bands=replace(bands, noise=noise, fixed_noise=None), atmosphere=atmosphere), rank=SORTING_RANK
    )


def independent_shares(model: ForwardModel, samples: list[Sample]) -> Array:
    """Each sample counts for less, the more others look like it. Those share the quirks of their material."""
    colours = colours_of(np.array([model.contrast(each.radiance) for each in samples]) / model.kelvin)
    return np.asarray(np.exp(-0.5 * unlikeness(colours, colours)).sum(axis=1) ** -FIT_PRIORS["repeated_surfaces"])


def sort_patches(scan: Scan, patches: Patches, corrected: Array, most: int) -> tuple[list[Sample], Ground]:
    """The `most` largest samples, and the ground. `corrected` is the patches' radiance as `scan` would calibrate it."""
    likelihood = sorting_likelihood(scan, patches)
    projected, energy = likelihood.project.padded(corrected[:, rough_bands(scan, patches)])
    contrast = likelihood.contrast(energy)
    found = likelihood.estimate(projected, contrast)
    view = SkyView(likelihood)
    sky = view.match(projected, contrast, SURFACE_ODDS)
    emission = likelihood.read_out(projected, contrast, found)[:, 0] / likelihood.scan.model.kelvin[likelihood.clearest]
    surfaces = (sky == NOT_SKY) & np.isfinite(found.distance)
    ground = find_ground(patches.places[surfaces], found.distance[surfaces], emission[surfaces])
    sky = view.match(projected, contrast, SURFACE_ODDS, ground.below_horizon(patches.places))
    heights, height_stds = ground.log_heights(patches.places, np.where(sky == NOT_SKY, found.distance, SKY_RAY))

    # Surfaces warmer and colder than the air would cancel each other's lines.
    features = np.column_stack([found.component, found.node, emission > 0, contrast_levels(contrast)])
    features[sky != NOT_SKY] = 0
    apart = np.arange(len(sky)) * (len(sky) <= most)
    telling = np.flatnonzero((contrast > FAINTEST) & np.isfinite(found.distance))
    labels = np.column_stack([sky, features, apart])[telling]
    _, membership, sizes = np.unique(labels, axis=0, return_inverse=True, return_counts=True)

    samples = []
    for label in np.argsort(-sizes, kind="stable")[:most]:
        members = telling[membership.ravel() == label]
        is_sky, mean_contrast = sky[members[0]] != NOT_SKY, float(contrast[members].mean())
        log_std = float(np.median(found.std[members] / (found.distance[members] + likelihood.axis.knee)))
        samples.append(
            Sample(
                radiance=patches.spectra[members].mean(axis=0, dtype=float),
                count=patches.count * len(members),
                # Every sample has the same, so each is given all the others' share too.
                stripes=patches.stripes * float(np.sqrt(min(len(sizes), most))),
                slit=np.mean(patches.places[members, None] ** [0, 1, 2], axis=0),
                sky=int(sky[members[0]]),
                component=int(found.component[members[0]]),
                distance=SKY_RAY if is_sky else float(np.median(found.distance[members])),
                contrast=mean_contrast,
                weight=PRIORS["sky_weight"] if is_sky else reliability(log_std, mean_contrast),
                log_height=float(heights[members].mean()),
                log_height_std=float(height_stds[members].mean()),
            )
        )
    return samples, ground
