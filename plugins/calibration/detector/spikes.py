"""Finds faulty elements without a run of frames to watch: as lone bands that the rest of their spectrum contradicts."""

import numpy as np

from ader_stream import Scan
from ader_stream.toolkit import Array

from ..scene_model import ROUGH, SceneModel

SPIKE = 6.0  # standard deviations of a band's prediction from the others
MOST_SPIKES = 3  # in a spectrum: with more, it is the model that is wrong
FEWEST_BANDS = 40  # With fewer, a band has no neighbours to predict it.
NEIGHBOURS = 30  # bands on each side, among which a spike must be alone
MEDIAN_OF_NORMAL = 0.6745  # the median size of a normal error, in standard deviations


def find_spikes(scan: Scan, radiance: Array) -> list[tuple[int, int]]:
    """The (pixel, band) of each spike that all the frames of calibrated `radiance` show."""
    if len(scan.bands) < FEWEST_BANDS:
        return []
    precision = SceneModel(scan.model, ROUGH).precision()
    spikes = []
    for pixel, spectrum in enumerate(np.median(radiance, axis=0)):
        contrast = (spectrum - scan.air_radiance) / scan.bands.noise
        found: list[int] = []
        while np.isfinite(contrast).all() and len(found) <= MOST_SPIKES:
            innovations = precision @ contrast / np.sqrt(np.diag(precision))
            band = int(np.abs(innovations).argmax())
            contrast[band] -= innovations[band] / np.sqrt(precision[band, band])
            others = (precision @ contrast / np.sqrt(np.diag(precision)))[max(band - NEIGHBOURS, 0) : band + NEIGHBOURS]
            if abs(innovations[band]) < SPIKE * max(np.median(np.abs(others)) / MEDIAN_OF_NORMAL, 1):
                spikes += [(pixel, each) for each in found]
                break
            found.append(band)
    return spikes
