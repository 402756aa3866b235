"""What any outdoor spectrum looks like: one broad covariance, for calibrations that know nothing of the surface."""

from dataclasses import replace

import numpy as np

from ader_stream.toolkit import Array, ForwardModel, Instrument, Paths, SurfaceModes, matern

from ..retrieval.algebra import inverse
from .common import PRIORS

DISTANCES = np.array([0.0, 40.0, 130.0])  # m: near, middling and far
ROUGH = 0.01  # of reflectance: allowed for where a missing or displaced band is predicted from the others


class SceneModel:
    """For a model's bands, wherever a shift may put them. `roughness` is the rms of reflectance's fine structure."""

    def __init__(self, model: ForwardModel, roughness: float = 0.004) -> None:
        self.model, centres, prior = model, model.bands.centres, PRIORS["any_reflectance"]
        broad_rms, broad_length = prior["broad"]
        self.reflectance = prior["level"] ** 2 + broad_rms**2 * matern(centres, broad_length)
        self.reflectance += roughness**2 * matern(centres, prior["fine_length"])

    def modes(self, shift: float) -> SurfaceModes:
        """Those of all distances together, in units of the noise."""
        model = replace(self.model, instrument=Instrument(self.model.bands.shifted(shift)))
        paths = model.paths(DISTANCES, sky_errors=False)
        emitted = np.vstack([*(Paths.CONTRAST * paths.emitted), PRIORS["guessed_air"][0] * model.kelvin])
        reflected = np.vstack([paths.reflected(node) for node in range(len(DISTANCES))]) / np.sqrt(len(DISTANCES))
        errors = Paths.SKY_SHARE * model.sky_errors(DISTANCES[1:2])[:, 0]
        return SurfaceModes(emitted / model.bands.noise, np.vstack([reflected, errors]) / model.bands.noise)

    def precision(self, shift: float = 0.0) -> Array:
        """The inverse covariance of a noisy spectrum, in units of the noise."""
        return inverse(self.modes(shift).covariance(self.reflectance) + np.eye(len(self.reflectance)))
