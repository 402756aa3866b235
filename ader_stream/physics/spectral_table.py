"""A spectrum that is known at some wavelengths, and its average over bands."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ader_stream.physics import Array
from ader_stream.physics.bands import Bands
from ader_stream.physics.splines import CubicCurve

IMAGER_WIDTH = 0.040  # µm: the published tables that are made for imagers are for bands this wide.


@dataclass(frozen=True, eq=False)
class SpectralTable:
    """`values` (wavelength, column) at ascending wavelengths in µm, and the file they came from.

    `stated_resolution` is the band width in µm that the table was made for, where the user gave it.
    """

    wavelengths: Array
    values: Array
    origin: dict[str, str]
    stated_resolution: float | None = None
    path_length: float = 1.0
    """In m: of the path from which an attenuation table was made."""

    @cached_property
    def curve(self) -> CubicCurve:
        return CubicCurve(self.wavelengths, self.values)

    @cached_property
    def step(self) -> float:
        return float(np.median(np.diff(self.wavelengths)))

    @cached_property
    def coverage(self) -> tuple[float, float]:
        """A quarter step beyond each end, so that rounding in the alignment costs no band."""
        return self.wavelengths[0] - self.step / 4, self.wavelengths[-1] + self.step / 4

    @cached_property
    def line_width(self) -> float:
        """The width at half maximum, in µm, of Gaussian lines as sharp as the table's are near 8.6 µm."""
        low, high = max(8.0, self.wavelengths[0]), min(9.3, self.wavelengths[-1])
        if high - low < 0.3:
            low, high = self.wavelengths[0], self.wavelengths[-1]
        spacing = max(self.step, 5e-4)
        # Differences over at least 4 nm see past the corners that linear interpolation leaves in a table.
        lag = int(np.ceil(0.004 / spacing))
        values = self.curve(np.arange(low, high, spacing))[:, 0]
        slope = values[lag:] - values[:-lag]
        bend = slope[lag:] - slope[:-lag]
        variance = 1.5 * (slope @ slope) / max(bend @ bend, 1e-300) - 0.2  # The differences themselves add 0.2.
        return float(2.355 * lag * spacing * np.sqrt(max(variance, 0)))

    def resolution(self, bands: Bands) -> float:
        """The band width in µm that the table is taken to be made for already."""
        if self.stated_resolution is not None:
            return self.stated_resolution
        width = float(np.median(bands.widths))
        if self.line_width >= 0.85 * width and self.line_width > 3 * self.step:
            return width
        return max(2 * self.step, IMAGER_WIDTH if self.line_width > IMAGER_WIDTH / 2 else self.line_width)

    def samples(self, bands: Bands) -> tuple[Array, Array]:
        """Wavelengths and weights, each (band, sample), that bring the table to `bands`."""
        resolution = self.resolution(bands)
        return bands.samples(max(resolution / 4, self.step / 2), resolution)

    def at(self, bands: Bands) -> Array:
        """The table averaged over each band, (column, band)."""
        points, weights = self.samples(bands)
        return np.einsum("bq,bqc->cb", weights, self.curve(points))
