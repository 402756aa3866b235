"""A surface's temperature and its uncertainty, from the emission that the likelihood reads out in one band."""

import numpy as np

from ader_stream.toolkit import Array, Results, brightness_temperature

from .likelihood import Estimates, Likelihood
from .shared_state import SharedState


class SurfaceTemperature:
    """`covariance` is that of the parameters which all pixels share. An emission is B(T) − B(T_air)."""

    def __init__(self, likelihood: Likelihood, covariance: Array) -> None:
        self.likelihood, model, band = likelihood, likelihood.scan.model, likelihood.clearest
        self.wavelength, self.air = np.float32(model.bands.centres[band]), np.float32(model.air_radiance[band])
        self.kelvin = np.float32(model.kelvin[band])
        self.transmittance = np.maximum(model.transmittance(likelihood.distances)[:, band], 1e-6).astype(np.float32)
        self.attenuation = np.gradient(-np.log(self.transmittance), likelihood.distances).astype(np.float32)  # 1/m
        # A misread air is subtracted and added again, so it cancels but for what the path has absorbed.
        of_air, states = model.air_jacobian()[:, band] / model.kelvin[band], len(model.state)
        self.misread_air = np.float32(of_air @ covariance[:states, :states] @ of_air)

    def of(self, emission: Array) -> Array:
        """In K."""
        return brightness_temperature(self.wavelength, emission + self.air)

    def std(self, emission: Array, contrast: Array, found: Estimates, ranged: Results, state: SharedState) -> Array:
        """In K: from the material and the sky, from the path's length, and from the air's temperature."""
        of_surface = self.likelihood.emission_variance(contrast, found)
        # The emission was read out at the nearest node, before the distance was corrected.
        offset = ranged["distance"] - self.likelihood.distances.astype(np.float32)[found.node]
        of_path = (emission * self.attenuation[found.node]) ** 2 * (ranged["distance_std"] ** 2 + offset**2)
        of_air = (
            self.misread_air * (1 / self.transmittance[found.node] - 1) ** 2 + state.temperature_std[state.frames] ** 2
        )
        return np.asarray(np.sqrt((of_surface + of_path) / self.kelvin**2 + of_air))
