"""Fits the shared parameters to the mean spectra of a strip's surfaces."""

import numpy as np

from ader_stream.toolkit import Array

from ..retrieval.algebra import Gaussian
from ..retrieval.shared_fit.new_spectra import MEAN_NOISE, NODES_TOGETHER, novelty, signatures, updated_by_spectra
from ..retrieval.shared_fit.surfaces import Surfaces
from .land import Land

MOST_GROUPS, FEWEST_PIXELS = 64, 60


def refitted(prior: Gaussian, lands: list[Land]) -> Gaussian:
    """A surface counts once for each factor of two in its distance, and for less the more others look like it."""
    posterior = prior
    seen: list[Array] = []
    for land in lands:
        if (groups := _groups(land, prior.mean)) is not None:
            new = signatures(groups)
            weights = novelty(new, np.vstack([new[:0], *seen]))
            strip = land.strip
            posterior = updated_by_spectra(
                posterior, strip.errors, groups, weights, 0 * prior.mean, strip.conditions.drift_std
            )
            seen.append(new)
    return posterior


def _groups(land: Land, change: Array) -> Surfaces | None:
    """The largest first."""
    strip = land.strip
    patches, rays = strip.patches, land.rays(land.depths).rows(strip.rows)
    keys = np.column_stack([patches.segments[strip.rows], land.ranged.found.node // NODES_TOGETHER])
    members = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    sizes = np.bincount(members, patches.recorded[strip.rows])
    largest = np.argsort(-sizes, kind="stable")[: min(MOST_GROUPS, int(np.sum(sizes >= FEWEST_PIXELS)))]
    if not len(largest):
        return None
    shares = np.equal.outer(largest, members) * patches.recorded[strip.rows] / sizes[largest, None]
    means = (shares @ strip.projected).astype(np.float32)
    return Surfaces(strip.errors, means, shares @ rays.positions, change, rays.ground, MEAN_NOISE)
