"""The closed-form rangers that the paper compares itself with, after Dorken Gallastegi et al."""

import numpy as np

from ader_stream import InputError, Scan
from ader_stream.toolkit import Array, DistanceAxis, Projection, Results, brightness_temperature

from ..retrieval.ranging import BuiltInRanger, RangeOptions, flagged, mean_contrast

STEPS = 128


class Bispectral(BuiltInRanger):
    """Finds the distance at which two neighbouring bands, one on a water line, show the same surface."""

    name = "bispectral"

    class Options(RangeOptions):
        water_pair: tuple[float, float] = (8.42, 8.46)
        """The two wavelengths, µm."""

    def prepare(self, scan: Scan) -> None:
        self.scan, self.distances = scan, DistanceAxis(self.options.max_distance).even(STEPS)
        self.transmittance = scan.transmittance(self.distances)
        # In kelvin, with the path divided out, a smooth surface reads the same in neighbouring bands.
        self.to_kelvin = 1 / (self.transmittance * scan.model.kelvin)
        balance = self.balance(scan)
        self.used = np.flatnonzero(balance.any(axis=0))
        self.project = Projection(balance[:, self.used].T, scan.air_radiance[self.used])
        self.noise = np.linalg.norm(balance * scan.bands.noise, axis=1)

    def balance(self, scan: Scan) -> Array:
        """Weights (distance, band) whose product with a spectrum's contrast is zero at its true distance."""
        self.note_ignored_sky(scan)
        return self.difference(scan, self.options.water_pair)

    def difference(self, scan: Scan, pair: tuple[float, float]) -> Array:
        first, second = (scan.bands.nearest(wavelength) for wavelength in pair)
        if first is None or second is None or first == second:
            raise InputError(
                f"The ranger '{self.name}' needs bands at {pair[0]:g} and {pair[1]:g} µm. "
                f"Choose --bands that have them, or name another pair; see `ader plugins {self.name}`."
            )
        signs = np.zeros(len(scan.bands))
        signs[[first, second]] = 1, -1
        return np.asarray(signs * self.to_kelvin)

    def estimate(self, spectra: Array, noise: Array) -> Results:
        imbalance, pixels = self.project(spectra[:, self.used]), np.arange(len(spectra))
        crossings = np.signbit(imbalance[:, 1:]) != np.signbit(imbalance[:, :-1])
        crossed = crossings.any(axis=1)
        step = np.where(
            crossed, crossings.argmax(axis=1), (np.abs(imbalance[:, -1]) < np.abs(imbalance[:, 0])) * (STEPS - 2)
        )
        before, after = imbalance[pixels, step], imbalance[pixels, step + 1]
        slope = np.where(after != before, after - before, 1e-12) / np.diff(self.distances)[step]
        distance = np.clip(self.distances[step] - before / slope, 0, self.distances[-1])
        band = self.used[-1]
        air = self.scan.air_radiance[band]
        leaving = air + (spectra[:, band] - air) / self.transmittance[step, band]
        arrays = {"distance": distance, "distance_std": noise * self.noise[step] / np.abs(slope)}
        arrays["temperature"] = brightness_temperature(self.scan.bands.centres[band], leaving)
        faint = mean_contrast(spectra, noise, self.scan) < self.options.min_contrast
        return flagged(arrays, faint, ~crossed, np.zeros_like(faint))


class Quadspectral(Bispectral):
    """The bispectral ranger, less the reflected sky that two bands on the ozone feature measure."""

    name = "quadspectral"

    class Options(Bispectral.Options):
        ozone_pair: tuple[float, float] = (9.49, 9.57)
        """The two wavelengths on the ozone feature, µm."""

    def balance(self, scan: Scan) -> Array:
        water, ozone = (self.difference(scan, pair) for pair in (self.options.water_pair, self.options.ozone_pair))
        sky = scan.model.paths(self.distances).skies[:, 0]
        return np.asarray(water - ozone * (np.sum(water * sky, axis=1) / np.sum(ozone * sky, axis=1))[:, None])
