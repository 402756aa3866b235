"""Sorts patches into a few samples, each of one mixture component at one distance, or of one part of the sky."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from ader_stream import Scan
from ader_stream.toolkit import Array, ForwardModel

from ...retrieval.likelihood import Likelihood, contrast_levels
from ...retrieval.sky_view import FAINTEST, NOT_SKY, SkyView
from ..patches import Patches

ROUGH_BANDS = 160  # Of more, every second or third is enough to sort by, and for a first fit.
SORTING_RANK = 32  # directions of the spectrum: enough to tell components and distances apart
ROUGH_RESPONSE = 0.015  # of the sky's contrast: how far its lines are off while the response is not yet known
SURFACE_ODDS = 100.0  # A mirror that is taken for sky misleads the fit, and the reverse does little harm.
COLOURS = 8  # broad parts of the spectrum, by which materials are told apart
ALIKE_LEVEL, ALIKE_SHAPE = (0.1, 0.1), (0.03, 0.02)  # K, and a share of the contrast: by how much one surface varies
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


def rough_bands(scan: Scan, patches: Patches) -> slice:
    """Single spectra are noisy, and can spare none."""
    return slice(None, None, 1 + len(scan.bands) // ROUGH_BANDS if patches.count > 1 else 1)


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
    """One over the number of samples that look like each one. Those share the quirks of their material."""
    contrasts = np.array([model.contrast(each.radiance) for each in samples]) / model.kelvin
    colours = np.transpose(
        [part.mean(axis=1) for part in np.array_split(contrasts, min(COLOURS, len(model.kelvin)), axis=1)]
    )
    level, shape = colours.mean(axis=1), colours - colours.mean(axis=1, keepdims=True)
    sizes = np.hypot(level, level[:, None])
    level_gaps = (level - level[:, None]) / (ALIKE_LEVEL[0] + ALIKE_LEVEL[1] * sizes)
    shape_gaps = np.sqrt(np.mean((shape - shape[:, None]) ** 2, axis=2)) / (ALIKE_SHAPE[0] + ALIKE_SHAPE[1] * sizes)
    return np.asarray(1 / np.exp(-0.5 * (level_gaps**2 + shape_gaps**2)).sum(axis=1))


def sort_patches(scan: Scan, patches: Patches, corrected: Array, most: int) -> list[Sample]:
    """The `most` largest samples. `corrected` is the patches' radiance under the calibration that `scan` stands for."""
    likelihood = sorting_likelihood(scan, patches)
    projected, energy = likelihood.project.padded(corrected[:, rough_bands(scan, patches)])
    contrast = likelihood.contrast(energy)
    found = likelihood.estimate(projected, contrast)
    sky = SkyView(likelihood).match(projected, contrast, SURFACE_ODDS)
    warmer = likelihood.read_out(projected, contrast, found)[:, 0] > 0

    # Surfaces warmer and colder than the air would cancel each other's lines.
    features = np.column_stack([found.component, found.node, warmer, contrast_levels(contrast)])
    features[sky != NOT_SKY] = 0
    apart = np.arange(len(sky)) * (len(sky) <= most)
    telling = np.flatnonzero((contrast > FAINTEST) & np.isfinite(found.distance))
    labels = np.column_stack([sky, features, apart])[telling]
    _, membership, sizes = np.unique(labels, axis=0, return_inverse=True, return_counts=True)

    samples = []
    for label in np.argsort(-sizes, kind="stable")[:most]:
        members = telling[membership.ravel() == label]
        samples.append(
            Sample(
                radiance=patches.spectra[members].mean(axis=0, dtype=float),
                count=patches.count * len(members),
                # Every sample has the same, so each is given all the others' share too.
                stripes=patches.stripes * float(np.sqrt(min(len(sizes), most))),
                slit=np.mean(patches.places[members, None] ** [0, 1, 2], axis=0),
                sky=int(sky[members[0]]),
                component=int(found.component[members[0]]),
                distance=float(np.median(found.distance[members])),
                contrast=float(contrast[members].mean()),
            )
        )
    return samples
