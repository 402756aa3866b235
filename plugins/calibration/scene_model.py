"""What any outdoor spectrum looks like: one broad covariance, for calibrations that know nothing of the surface."""

import numpy as np

from ader_stream import Bands, Scan
from ader_stream.toolkit import Array, Paths, matern, planck_slope

from ..retrieval.algebra import inverse

DISTANCES = np.array([0.0, 40.0, 130.0])
AIR_DOUBT = 5.0  # K: the air temperature may still be a guess


class SceneModel:
    """For `bands`, wherever a shift may put them. `roughness` is the rms of reflectance's fine wiggles."""

    def __init__(self, scan: Scan, bands: Bands, roughness: float = 0.004) -> None:
        self.scan, self.bands = scan, bands
        self.reflectance = 0.7**2 + 0.05**2 * matern(bands.centres, 0.8) + roughness**2 * matern(bands.centres, 0.15)

    def terms(self, shift: float) -> tuple[Array, Array]:
        """The emitted and the reflected spectra of all distances, each (term, band), in units of the noise."""
        bands, weather = self.bands.shifted(shift), self.scan.weather
        paths = Paths.through(self.scan.atmosphere, bands, weather, DISTANCES, doubts=False)
        air = AIR_DOUBT * planck_slope(bands.centres, weather.air_temperature)
        emitted = np.vstack([*(Paths.CONTRAST * paths.emitted), air])
        reflected = np.vstack([paths.reflected(node) for node in range(len(DISTANCES))]) / np.sqrt(len(DISTANCES))
        errors = Paths.SKY_SHARE * self.scan.atmosphere.sky_errors(bands, weather, DISTANCES[1:2])[:, 0]
        return emitted / bands.noise, np.vstack([reflected, errors]) / bands.noise

    def covariance(self, left: tuple[Array, Array], right: tuple[Array, Array]) -> Array:
        """Between the noise-free spectra at two shifts, given as their `terms`."""
        return left[0].T @ right[0] + self.reflectance * (left[1].T @ right[1])

    def precision(self, shift: float = 0.0) -> Array:
        """The inverse covariance of a noisy spectrum, in units of the noise."""
        terms = self.terms(shift)
        return inverse(self.covariance(terms, terms) + np.eye(len(self.bands)))
