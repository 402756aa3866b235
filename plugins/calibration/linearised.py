"""How each sample would change with the sensor's terms, the sky and the path, with its own unknowns summed out.

The unknowns that samples share are the terms, then an amount for each way in which the sky may be off, then one for
each ripple of the path's absorption.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from ader_stream import Bands, Scan
from ader_stream.toolkit import (
    WINDOW_MIDDLE,
    Array,
    Paths,
    matern,
    planck_slope,
    sky_roughness,
    surface_kinds,
    window_place,
)

from ..models.sky_view import NOT_SKY
from .samples import Sample
from .terms import NAMES, SLIT, Terms, reading_patterns

NUDGES = {"shift": 2e-4, "widening": 0.01, "skew": 0.02}  # the steps of finite differences
FURTHER = 1.05  # likewise, as a factor on distance
NEAREST = 3.0  # m
NOISE_FLOOR = 0.15  # of the noise: what stripes and repairs leave in a mean of any number of spectra
ANY_CONTRAST = 30.0  # K: so wide that a surface's temperature tells nothing of the air's
TILT_CAUTION = 1.5  # times the usual bend of Planck's law at a sample's contrast
LEAST_WITHHELD = 3.0  # K of emission that reflectance may replace
ROUNDS = 3
OWN_SKY = 0.15  # of the sky's doubts: how much the part that one sample sees differs from the rest
SMOOTH_ERROR = 0.15, 1.5  # K and µm: no model is right about the broad shape of a spectrum
DISTANCE_DOUBT = 1.0  # in the log of a sample's distance
# The path's absorption may be off by a few percent from line to line, as (share, spacing in µm, spread in µm).
PATH_RIPPLES = 0.025, 0.06, 0.035
SKY_AMOUNT_DEGREE = 3  # of the polynomial through reflectance. Its finer wiggles would hide the sky's errors.


@dataclass(frozen=True, eq=False)
class Equations:
    """One sample's, in units of its doubt: residual (band,) ≈ slopes (band, unknown) @ step."""

    residual: Array
    slopes: Array
    log_distance: tuple[float, Array] | None = None
    """The step in its own log distance, and how much less that is for a step in each unknown."""


class Linearised:
    """The model near `terms`, for `samples` of a scan whose bands and weather are as stated."""

    def __init__(self, scan: Scan, terms: Terms, samples: list[Sample]) -> None:
        self.scan, self.samples, self.terms = scan, samples, terms
        self.bands = bands = terms.bands(scan.bands)
        centres, temperature = bands.centres, scan.weather.air_temperature
        self.air, self.gain = terms.air_as_read(bands, temperature), terms.gain(bands, temperature)
        self.reading = reading_patterns(bands, temperature)
        self.nudged = [
            replace(terms, **{name: getattr(terms, name) + step}).bands(scan.bands) for name, step in NUDGES.items()
        ]

        distances = np.array([max(sample.distance, NEAREST) for sample in samples])
        self.paths = self._paths(bands, distances)
        self.changed_paths = [self._paths(each, distances) for each in self.nudged]
        self.changed_paths.append(self._paths(bands, FURTHER * distances))
        self.sky_errors = Paths.SKY_SHARE * scan.atmosphere.sky_errors(bands, scan.weather, distances)
        if any(sample.sky != NOT_SKY for sample in samples):
            self.views = [scan.atmosphere.sky_in_view(each, scan.weather) for each in (bands, *self.nudged)]
            self.view_roughness = sky_roughness(centres)

        self.reflectances = surface_kinds().reflectance_moments(centres)
        kelvin = SMOOTH_ERROR[0] * planck_slope(centres, temperature)
        self.smooth_error = np.outer(kelvin, kelvin) * matern(centres, SMOOTH_ERROR[1])
        self.polynomials = np.vander(window_place(centres), min(SKY_AMOUNT_DEGREE + 1, len(centres)))
        self.ripples = path_ripples(scan.bands.centres)

    @property
    def ways(self) -> int:
        return len(self.sky_errors)

    def equations(self, index: int, amounts: Array) -> Equations:
        """For one sample, given the present `amounts` of the sky's ways and then of the path's ripples."""
        sample = self.samples[index]
        contrast = (sample.radiance - self.air) * self.gain
        noise = np.diag(self.bands.noise**2 * (1 / sample.count + NOISE_FLOOR**2 + sample.stripes**2))
        if sample.sky == NOT_SKY:
            return self._surface(index, contrast, noise, amounts)
        return self._sky(sample, contrast, noise, amounts[: self.ways])

    def _surface(self, index: int, contrast: Array, noise: Array, amounts: Array) -> Equations:
        sample, ways = self.samples[index], self.sky_errors[:, index]
        reflectance = self.reflectances[sample.kind]
        emitted, reflected = _spectra(self.paths, index, sample.contrast)
        own_sky = OWN_SKY**2 * ways.T @ ways + self.paths.sky_doubt * np.outer(reflected[0], reflected[0])
        signal = emitted.T @ emitted + reflectance * (reflected.T @ reflected + own_sky)
        root = cholesky(noise + self.smooth_error + signal, lower=True, check_finite=False)

        # The likeliest surface, and so how much of the sky's error and the path's it shows. Each needs the other.
        sky_error, path_error = amounts[: self.ways] @ ways, amounts[self.ways :] @ self.ripples
        changed = [_spectra(paths, index, sample.contrast) for paths in self.changed_paths]
        to_amount = self.polynomials @ np.linalg.pinv(self.polynomials * reflected[0, :, None])
        residual = contrast
        for _ in range(ROUNDS):
            weighted = cho_solve((root, True), residual, check_finite=False)
            emission, reflectances = emitted @ weighted, (reflected * weighted) @ reflectance
            sky_amount = to_amount @ np.sum(reflectances[:-1] * reflected[:-1], axis=0)
            changes = [emission @ (e - emitted) + np.sum(reflectances * (r - reflected), axis=0) for e, r in changed]
            with_distance = changes[-1] / np.log(FURTHER)
            term_slopes = self._term_slopes(sample, changes[:-1])
            residual = contrast - sky_amount * sky_error - with_distance * path_error - self._bent(term_slopes)

        shared = np.vstack([term_slopes, ways * sky_amount, self.ripples * with_distance])
        # Only the product of reflectance and sky is seen, so the sky's overall strength is this sample's own affair.
        own = np.array([DISTANCE_DOUBT * with_distance, sky_amount * reflected[0]])
        return _sum_out(
            *(solve_triangular(root, part.T, lower=True, check_finite=False) for part in (residual, shared, own))
        )

    def _sky(self, sample: Sample, contrast: Array, noise: Array, amounts: Array) -> Equations:
        view = sample.sky
        spectra = self.views[0][view]
        sky, ways = spectra[0], spectra[1 : 1 + self.ways]
        doubts = np.r_[np.full(self.ways, OWN_SKY), np.ones(len(spectra) - 1 - self.ways)]
        own = spectra[1:] * doubts[:, None]
        covariance = noise + self.smooth_error + own.T @ own + self.view_roughness * np.outer(sky, sky)
        root = cholesky(covariance, lower=True, check_finite=False)

        residual = contrast - sky - amounts @ ways
        weights = np.r_[1, doubts * (own @ cho_solve((root, True), residual))]
        weights[1 : 1 + self.ways] += amounts
        changes = [weights @ (views[view] - spectra) for views in self.views[1:]]
        term_slopes = self._term_slopes(sample, changes)
        residual = residual - self._bent(term_slopes)
        shared = np.vstack([term_slopes, ways, np.zeros_like(self.ripples)])
        return Equations(
            *(solve_triangular(root, part.T, lower=True, check_finite=False) for part in (residual, shared))
        )

    def _bent(self, term_slopes: Array) -> Array:
        """What tilt and smile add to a sample. They are small enough to be linear."""
        return np.asarray(self.terms.vector()[SLIT] @ term_slopes[SLIT])

    def _term_slopes(self, sample: Sample, changes: list[Array]) -> Array:
        """(term, band), from the changes in a contrast that NUDGES make."""
        shift, widening, skew = (change / step for change, step in zip(changes, NUDGES.values(), strict=True))
        shifted_air = self.terms.air_as_read(self.nudged[0], self.scan.weather.air_temperature)
        shift = shift + (shifted_air - self.air) / NUDGES["shift"]
        stretch = shift * (self.scan.bands.centres - WINDOW_MIDDLE)
        slopes = np.vstack([shift, stretch, widening, skew, np.outer(sample.slit, shift), self.reading])
        assert len(slopes) == len(NAMES)
        return slopes

    def _paths(self, bands: Bands, distances: Array) -> Paths:
        return Paths.through(self.scan.atmosphere, bands, self.scan.weather, distances, doubts=False)


def path_ripples(centres: Array) -> Array:
    """(ripple, band): independent shares by which the absorption may be off."""
    share, spacing, spread = PATH_RIPPLES
    places = np.arange(centres[0] - spacing, centres[-1] + 2 * spacing, spacing)
    deviations = np.abs(centres - places[:, None]) / spread
    ripples = share * np.exp(-0.5 * np.minimum(deviations, 4) ** 2) * (deviations < 4)
    return np.asarray(ripples[ripples.any(axis=1)])


def _spectra(paths: Paths, index: int, contrast: float) -> tuple[Array, Array]:
    """What a sample may emit, and what its reflectance multiplies, each (term, band)."""
    sizes = np.r_[ANY_CONTRAST, np.full(len(paths.emitted[index]) - 1, TILT_CAUTION * contrast)]
    return paths.emitted[index] * sizes[:, None], paths.reflected(index, max(contrast, LEAST_WITHHELD))


def _sum_out(residual: Array, shared: Array, own: Array) -> Equations:
    """Equations in the shared unknowns alone. The `own` (band, 2) have unit doubts, and the first is distance."""
    directions, sizes, turn = np.linalg.svd(own, full_matrices=False)
    to_distance = DISTANCE_DOUBT * (turn[:, 0] * sizes / (1 + sizes**2)) @ directions.T
    absorbed = directions * (1 - 1 / np.sqrt(1 + sizes**2))
    residual_left, shared_left = (part - absorbed @ (directions.T @ part) for part in (residual, shared))
    return Equations(residual_left, shared_left, (float(to_distance @ residual), to_distance @ shared))
