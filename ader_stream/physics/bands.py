"""A sensor's bands, and how they average a spectrum."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ader_stream.physics import Array
from ader_stream.physics.responses import Responses

Shape = Literal["gaussian", "rectangular", "triangular"]

# Per shape, in units of the full width at half maximum: how far the response reaches, and its variance.
_REACH = {"gaussian": 1.75, "rectangular": 0.5, "triangular": 1.0}
_VARIANCE = {"gaussian": 1 / (8 * np.log(2)), "rectangular": 1 / 12, "triangular": 1 / 6}
_BELL_AREA = np.sqrt(2 * np.pi * _VARIANCE["gaussian"])  # of a Gaussian whose peak and width are 1
FILLED = 0.9  # of a band's width: a spectrum that is blurred this much already is taken as it is
WINDOW_MIDDLE, WINDOW_REACH = 10.5, 2.5  # µm: the atmosphere is clear from 8 to 13 µm


def window_place(centres: Array) -> Array:
    """Where each band lies in the atmosphere's window, from −1 at 8 µm to 1 at 13 µm."""
    return (centres - WINDOW_MIDDLE) / WINDOW_REACH


@dataclass(frozen=True, eq=False)
class Bands:
    """Per band: centre and full width at half maximum in µm, noise in W m⁻² sr⁻¹ µm⁻¹, and response shape."""

    centres: Array
    widths: Array
    noise: Array
    shapes: Array
    skew: float = 0.0
    """The skewness of the Gaussian responses: below zero, their tails are longer towards short wavelengths."""
    stated_centres: Array | None = None
    """Where the sensor says that its bands lie, if they have been moved since."""
    distortions: Array | None = None
    """(band, 2): the skewness and the excess kurtosis that each Gaussian response has besides."""
    fixed_noise: Array | None = None
    """The part of each band's `noise` that no averaging removes, since it is really an error of the model."""
    responses: Responses | None = None
    """Measured curves, which take the place of the `shapes`."""

    @classmethod
    def of(cls, centres: ArrayLike, widths: ArrayLike, noise: ArrayLike = 0.01, shapes: ArrayLike = "gaussian") -> Self:
        """Bands from their centres; each of the rest is one value for all, or one per band."""
        centres = np.asarray(centres, float)
        widths, noise, shapes = (np.broadcast_to(part, centres.shape).copy() for part in (widths, noise, shapes))
        return cls(centres, widths, noise, shapes)

    def __len__(self) -> int:
        return len(self.centres)

    def __getitem__(self, index: Array | slice | list[int]) -> Self:
        parts = self.centres[index], self.widths[index], self.noise[index], self.shapes[index]
        distortions, fixed = (None if each is None else each[index] for each in (self.distortions, self.fixed_noise))
        responses = None if self.responses is None else self.responses[index]
        return type(self)(*parts, self.skew, self.stated[index], distortions, fixed, responses)

    @property
    def stated(self) -> Array:
        return self.centres if self.stated_centres is None else self.stated_centres

    def with_fixed_noise(self, fixed: Array) -> Self:
        """The same bands with more noise, of a kind that does not average out."""
        earlier = 0.0 if self.fixed_noise is None else self.fixed_noise
        return replace(self, noise=np.hypot(self.noise, fixed), fixed_noise=np.hypot(earlier, fixed))

    def shifted(self, shift: Array | float) -> Self:
        """The same bands, `shift` µm longer."""
        return replace(self, centres=self.centres + shift, stated_centres=self.stated)

    def nearest(self, wavelength: float) -> int | None:
        """The band nearest to `wavelength`, or None if that is more than its own width away."""
        index = int(np.abs(self.centres - wavelength).argmin())
        return index if abs(self.centres[index] - wavelength) <= self.widths[index] else None

    def samples(self, step: float, resolution: float = 0.0) -> tuple[Array, Array]:
        """Wavelengths and weights, each (band, sample), that average a spectrum over each band.

        The spectrum has detail down to `step` µm and is already blurred to a width of `resolution` µm, so only
        the rest of each band's width is applied. A band that it nearly fills takes it as it is.
        """
        variance = (self._per_shape(_VARIANCE) if self.responses is None else self.responses.variance) * self.widths**2
        left = np.sqrt(np.clip(1 - _VARIANCE["gaussian"] * resolution**2 / variance, 0, 1))
        left[resolution >= FILLED * self.widths] = 0
        reach = self._reach()
        span = 2 * reach * self.widths * left
        count = int(np.clip(np.ceil(span.max() / step), 9, 2000)) if span.any() else 1
        offsets = reach[:, None] * ((np.arange(count) + 0.5) * 2 / count - 1)
        weights = self._profile(offsets, 1e-9)
        return self.centres[:, None] + offsets * (self.widths * left)[:, None], weights / weights.sum(1, keepdims=True)

    def response(self, grid: Array) -> Array:
        """Weights (band, grid) that average over each band a spectrum on a fine, even grid of wavelengths."""
        step = grid[1] - grid[0]
        half = int(np.ceil((self._reach() * self.widths).max() / step)) + 1
        columns = np.rint((self.centres - grid[0]) / step).astype(int)[:, None] + np.arange(-half, half + 1)
        widths = np.maximum(self.widths, step)[:, None]
        weights = self._profile((grid[0] + columns * step - self.centres[:, None]) / widths, step / widths)
        matrix = np.zeros((len(self), len(grid)), np.float32)
        rows = np.broadcast_to(np.arange(len(self))[:, None], columns.shape)
        weights = (weights / weights.sum(1, keepdims=True)).astype(np.float32)
        np.add.at(matrix.ravel(), (rows * len(grid) + np.clip(columns, 0, len(grid) - 1)).ravel(), weights.ravel())
        return matrix

    def _reach(self) -> Array:
        if self.responses is None:
            return self._per_shape(_REACH)
        return np.asarray(np.maximum(self.responses.reach, _REACH["gaussian"]))

    def _per_shape(self, table: dict[str, float]) -> Array:
        return np.array([table.get(shape, 0.0) for shape in self.shapes.tolist()])

    def _profile(self, offsets: Array, edge: Array | float) -> Array:
        """The response at `offsets` from the centre, in widths. A rectangle's sides are `edge` wide."""
        shapes = self.shapes[:, None]
        box = np.clip((0.5 - np.abs(offsets)) / edge + 0.5, 0, 1)
        deviations = offsets / np.sqrt(_VARIANCE["gaussian"])
        # The third term of a Gram-Charlier series skews a Gaussian and leaves its mean and variance alone.
        skewed = np.maximum(1 + self.skew / 6 * deviations * (deviations**2 - 3), 0)
        if self.distortions is not None:
            third, fourth = deviations * (deviations**2 - 3), (deviations**2 - 3) ** 2 - 6  # Hermite's polynomials
            skewed = skewed + self.distortions[:, :1] / 6 * third + self.distortions[:, 1:] / 24 * fourth
        bell = np.exp2(-4 * offsets**2) * skewed
        if self.responses is not None:
            # A measured curve gains what a Gaussian of its area and width would, so its own tails are not magnified.
            return np.asarray(_BELL_AREA * self.responses.at(offsets) + bell - np.exp2(-4 * offsets**2))
        sloped = np.where(shapes == "triangular", np.maximum(1 - np.abs(offsets), 0), bell)
        return np.where(shapes == "rectangular", box, sloped)
