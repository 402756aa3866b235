"""The default ranger."""

import numpy as np
from pydantic import Field

from ader_stream.physics import Array
from ader_stream.physics.radiometry import brightness_temperature, planck_slope
from ader_stream.physics.splines import DistanceAxis
from ader_stream.stages import Block, Ranger, Results, Scan

from .common import RangeOptions, finish, is_poor_fit
from .marginal_kernel import EXPECTED, LEFT_OUT, MEAN, MISFIT, PEAK, SPREAD, posterior
from .marginal_tables import STEPS, Likelihood

FEWEST_BANDS = 4


class Marginal(Ranger):
    """Sums over all the surfaces and skies that could have made a spectrum, for a posterior over distance."""

    name = "marginal"

    class Options(RangeOptions):
        rank: int = Field(default=48, ge=16, le=512)
        """How many directions of the spectrum to keep. More is slower, and barely more precise."""
        nodes: int | None = Field(default=None, ge=5, le=65)
        """At how many distances the likelihood is computed. By default 9, and 33 where bands turn opaque."""

    def prepare(self, scan: Scan) -> None:
        self.require_bands(len(scan.bands), FEWEST_BANDS)
        self.scan, axis = scan, DistanceAxis(self.options.max_distance)
        clearness = scan.transmittance(np.array([axis.limit])).min()
        nodes = self.options.nodes or (9 if clearness > 0.3 else 33)
        slope = planck_slope(scan.bands.centres, scan.weather.air_temperature)
        self.energy_of_one_kelvin = float(np.sum((slope / scan.bands.noise) ** 2))
        self.points = np.abs(scan.bands.centres - scan.control_points[:, None]).argmin(axis=1)
        self.likelihood = Likelihood(scan, axis, nodes, self.options.rank, self.points)
        # What a mirror would show at the control points: the usual share of sky, less the surface's own emission.
        paths, weights = self.likelihood.paths, axis.interpolator(axis.nodes(nodes), axis.even(STEPS)).T
        self.sky = (weights @ paths.reflected[:, 0][:, self.points]).astype(np.float32)
        warming = paths.emitted[:, 0]
        self.warming = (weights @ warming[:, self.points] / warming[0, self.likelihood.clearest]).astype(np.float32)

    def process(self, block: Block) -> Results:
        projected, energy = self.likelihood.project.padded(block.spectra)
        figures, readouts = posterior(projected, energy, self.likelihood.tables)
        band, bands = self.likelihood.clearest, len(self.scan.bands)
        leaving = readouts[:, 0] + np.float32(self.scan.air_radiance[band])
        arrays = {"distance": figures[MEAN], "distance_std": figures[SPREAD]}
        arrays["temperature"] = brightness_temperature(np.float32(self.scan.bands.centres[band]), leaving)
        if len(self.points):
            arrays["emissivity"] = self._emissivity(readouts, figures[PEAK].astype(int))
        contrast = np.sqrt(np.maximum(energy - bands, 0) / self.energy_of_one_kelvin)
        faint = contrast < self.options.min_contrast
        if doubt := self.scan.weather.temperature_std:
            # The lines give distance times contrast, so the two are uncertain by the same share.
            arrays["distance_std"] = np.hypot(figures[SPREAD], figures[MEAN] * doubt / np.maximum(contrast, doubt))
        # What the projection leaves out is noise and a little signal, whose size varies widely within a kind.
        rank, beyond = self.likelihood.project.columns, figures[LEFT_OUT] - 50 * np.maximum(figures[EXPECTED], 0)
        poor = is_poor_fit(figures[MISFIT], rank) | (is_poor_fit(beyond, bands - rank) & (bands > rank))
        return finish(block, arrays, faint, (figures[PEAK] == 0) | (figures[PEAK] == STEPS - 1), poor)

    def _emissivity(self, readouts: Array, steps: Array) -> Array:
        mirror = self.sky[steps] - readouts[:, :1] * self.warming[steps]
        return np.clip(1 - readouts[:, 1 : 1 + len(self.points)] / np.minimum(mirror, np.float32(-0.05)), 0, 1)
