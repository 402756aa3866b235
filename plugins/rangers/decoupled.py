"""The paper's ranger."""

import numpy as np
from pydantic import Field

from ader_stream import Scan, planck
from ader_stream.toolkit import Array, DistanceAxis, Projection, Results, as_input, spline_basis, spline_count
from ader_stream.toolkit.lanes import padded

from ..retrieval.ranging import (
    BuiltInRanger,
    RangeOptions,
    flagged,
    is_poor_fit,
    mean_contrast,
    pooled_std,
    probe_wavelengths,
    separate,
)
from .decoupled_kernel import find_smoothest

NODES = 9  # distances at which the cost is computed
STEPS = 256  # to which it is interpolated
BOUND_STEPS = 64  # at which the bound on precision is tabulated
NUDGE = 0.01  # m, for the slope of the transmittance
LEAST_TRANSMITTANCE = 0.05


class Decoupled(BuiltInRanger):
    """Finds the distance at which the spectrum, with the air taken out, is smoothest. Ignores reflection."""

    name = "decoupled"

    class Options(RangeOptions):
        control_points: int | None = Field(default=None, ge=1, le=64)
        """Of the emissivity spline. By default 24, and fewer for a subset."""

    def prepare(self, scan: Scan) -> None:
        self.scan, self.axis = scan, DistanceAxis(self.options.max_distance)
        self.note_ignored_sky(scan)
        nodes = self.axis.nodes(NODES)
        transmittance = scan.transmittance(nodes)
        # Dividing by an opaque band's transmittance would drown the rest in its noise.
        clear = transmittance[-1] >= LEAST_TRANSMITTANCE
        if not clear.all():
            scan.note(f"The ranger 'decoupled' leaves out {(~clear).sum()} bands that are opaque at {nodes[-1]:g} m.")
        count = self.options.control_points or spline_count(int(clear.sum()))
        self.require_bands(int(clear.sum()), count + 3)
        self.freedom = int(clear.sum()) - count - 1

        weights, air = clear / scan.bands.noise, scan.air_radiance
        centres = scan.bands.centres
        smooth, triangle = np.linalg.qr(spline_basis(centres[clear], count, centres) * weights[:, None])
        self.tables = (
            padded(air),
            padded(weights / np.maximum(transmittance, LEAST_TRANSMITTANCE)),
            padded((weights * air - smooth @ (smooth.T @ (weights * air)))[None]),
            padded(smooth),
            padded(-smooth.T),
            padded(self.axis.interpolator(nodes, self.axis.even(STEPS))),
            padded(self._information(scan, smooth)),
        )
        self.probes = probe_wavelengths(scan)
        at_probes = spline_basis(centres[clear], count, self.probes) @ np.linalg.inv(triangle)
        self.to_probes = Projection(at_probes.T)
        self.air_at_probes = planck(self.probes, scan.weather.air_temperature).astype(np.float32)
        self.count = count
        # The residual is of compensated radiance, whose noise grows with distance.
        self.noise_gain = (
            self.axis.even(STEPS),
            np.mean(scan.transmittance(self.axis.even(STEPS))[:, clear] ** -2.0, axis=1),
        )

    def estimate(self, spectra: Array, noise: Array) -> Results:
        position, information, chi2, smooth = find_smoothest(as_input(spectra), *self.tables)
        distance = self.axis.distances(position)
        chi2 = chi2 / np.interp(distance, *self.noise_gain)
        std = pooled_std(1 / np.sqrt(np.maximum(information, np.float32(1e-12))), noise, chi2, self.freedom)
        arrays = separate(self.scan, self.probes, self.to_probes(smooth[:, : self.count]) + self.air_at_probes)
        arrays |= {"distance": distance, "distance_std": std}
        faint = (mean_contrast(spectra, noise, self.scan) < self.options.min_contrast) | (std > self.axis.limit)
        return flagged(arrays, faint, (position <= 0) | (position >= 1), is_poor_fit(chi2, self.freedom))

    def _information(self, scan: Scan, smooth: Array) -> Array:
        """Matrices H (distance, count, count): a surface with smooth part c has Fisher information cᵀ H c on distance.

        That is the Schur complement over emissivity. A change of temperature is smooth, so the spline spans it.
        """
        distances = self.axis.even(BOUND_STEPS)
        transmittance = scan.transmittance(distances)
        slope = (scan.transmittance(distances + NUDGE) - transmittance) / NUDGE
        nuisance, signal = transmittance[..., None] * smooth, slope[..., None] * smooth
        cross = nuisance.mT @ signal
        return np.asarray(signal.mT @ signal - cross.mT @ np.linalg.solve(nuisance.mT @ nuisance, cross))
