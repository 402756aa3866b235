"""How each sample would change with the sensor's terms, the sky and the path, with its own unknowns summed out.

The unknowns that samples share are the terms, then an amount for each way in which the sky may be off, then one for
each ripple of the path's absorption.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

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

from ..retrieval.algebra import whitener
from ..retrieval.sky_view import NOT_SKY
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


class Equations(NamedTuple):
    """One sample's share of the normal equations: information (unknown, unknown) @ step = pull (unknown,)."""

    information: Array
    pull: Array
    log_distance: tuple[float, Array] | None
    """The step in its own log distance, and how much less that is for a step in each unknown."""


class Unknowns:
    """The sky's ways and the path's ripples that touch any of a sensor's true `bands`."""

    def __init__(self, scan: Scan, bands: Bands) -> None:
        self.seen = np.asarray(scan.atmosphere.sky_errors(bands, scan.weather, np.zeros(1)).any(axis=(1, 2)))
        self.ways, self.ripples = int(self.seen.sum()), path_ripples(scan.bands.centres)
        self.amounts = self.ways + len(self.ripples)

    def of_all_ways(self, values: Array, unseen: float) -> Array:
        """From a value for each amount."""
        everywhere = np.full(len(self.seen), unseen)
        everywhere[self.seen] = values[: self.ways]
        return everywhere


class Linearised:
    """The model near `terms`, for the `used` bands of `samples` of a scan whose bands and weather are as stated."""

    def __init__(self, scan: Scan, used: slice, unknowns: Unknowns, terms: Terms, samples: list[Sample]) -> None:
        self.scan = scan = replace(scan, bands=scan.bands[used])
        self.samples, self.terms = [replace(each, radiance=each.radiance[used]) for each in samples], terms
        self.seen, self.ways, self.ripples = unknowns.seen, unknowns.ways, unknowns.ripples[:, used]
        self.bands = bands = terms.bands(scan.bands)
        centres, temperature = bands.centres, scan.weather.air_temperature
        self.air, self.gain = terms.air_as_read(bands, temperature), terms.gain(bands, temperature)
        self.reading = reading_patterns(bands, temperature)
        nudged = [
            replace(terms, **{name: getattr(terms, name) + step}).bands(scan.bands) for name, step in NUDGES.items()
        ]
        self.air_with_shift = (terms.air_as_read(nudged[0], temperature) - self.air) / NUDGES["shift"]

        distances = np.array([max(sample.distance, NEAREST) for sample in samples])
        self.paths = self._paths(bands, distances)
        self.changed_paths = [self._paths(each, distances) for each in nudged]
        self.changed_paths.append(self._paths(bands, FURTHER * distances))
        self.sky_errors = scan.atmosphere.sky_errors(bands, scan.weather, distances)
        if any(sample.sky != NOT_SKY for sample in samples):
            self.views = [scan.atmosphere.sky_in_view(each, scan.weather) for each in (bands, *nudged)]
            self.view_roughness = sky_roughness(centres)

        self.reflectances = surface_kinds().reflectance_moments(centres)
        kelvin = SMOOTH_ERROR[0] * planck_slope(centres, temperature)
        self.smooth_error = np.outer(kelvin, kelvin) * matern(centres, SMOOTH_ERROR[1])
        self.polynomials = np.vander(window_place(centres), min(SKY_AMOUNT_DEGREE + 1, len(centres)))

    def equations(self, amounts: Array, index: int) -> Equations:
        """For one sample, given the present `amounts` of the sky's ways and then of the path's ripples."""
        sample = self.samples[index]
        contrast = (sample.radiance - self.air) * self.gain
        noise = np.diag(self.bands.noise**2 * (1 / sample.count + NOISE_FLOOR**2 + sample.stripes**2))
        if sample.sky == NOT_SKY:
            return self._surface(index, contrast, noise, amounts)
        return self._sky(sample, contrast, noise, amounts[: self.ways])

    def _surface(self, index: int, contrast: Array, noise: Array, amounts: Array) -> Equations:
        sample, ways = self.samples[index], Paths.SKY_SHARE * self.sky_errors[self.seen, index]
        reflectance = self.reflectances[sample.kind]
        emitted, reflected = _spectra(self.paths, index, sample.contrast)
        own_sky = OWN_SKY**2 * (ways.T @ ways) + self.paths.sky_doubt * np.outer(reflected[0], reflected[0])
        signal = emitted.T @ emitted + reflectance * (reflected.T @ reflected + own_sky)
        whiten = whitener(noise + self.smooth_error + signal)[0]

        # The likeliest surface, and so how much of the sky's error and the path's it shows. Each needs the other.
        sky_error, path_error = amounts[: self.ways] @ ways, amounts[self.ways :] @ self.ripples
        changed = (_spectra(paths, index, sample.contrast) for paths in self.changed_paths)
        emitted_changes, reflected_changes = map(np.array, zip(*changed, strict=True))
        emitted_changes, reflected_changes = emitted_changes - emitted, reflected_changes - reflected
        to_amount = np.linalg.pinv(self.polynomials * reflected[0, :, None])
        residual = contrast
        for _ in range(ROUNDS):
            weighted = whiten @ (residual @ whiten)
            emission, reflectances = emitted @ weighted, (reflected * weighted) @ reflectance
            sky_amount = self.polynomials @ (to_amount @ np.sum(reflectances[:-1] * reflected[:-1], axis=0))
            changes = emission @ emitted_changes + np.sum(reflectances * reflected_changes, axis=1)
            with_distance = changes[-1] / np.log(FURTHER)
            term_slopes = self._term_slopes(sample, changes[:-1])
            residual = contrast - sky_amount * sky_error - with_distance * path_error - self._bent(term_slopes)

        shared = np.vstack([term_slopes, ways * sky_amount, self.ripples * with_distance])
        # Only the product of reflectance and sky is seen, so the sky's overall strength is this sample's own affair.
        own = np.array([DISTANCE_DOUBT * with_distance, sky_amount * reflected[0]])
        return _sum_out(whiten, residual, shared, own)

    def _sky(self, sample: Sample, contrast: Array, noise: Array, amounts: Array) -> Equations:
        spectra, shared_ways = self.views[0][sample.sky].astype(float), 1 + np.flatnonzero(self.seen)
        sky, ways = spectra[0], spectra[shared_ways]
        doubts = np.r_[np.full(len(self.seen), OWN_SKY), np.ones(len(spectra) - 1 - len(self.seen))]
        own = spectra[1:] * doubts[:, None]
        whiten = whitener(noise + self.smooth_error + own.T @ own + self.view_roughness * np.outer(sky, sky))[0]

        residual = contrast - sky - amounts @ ways
        weights = np.r_[1, doubts * (own @ (whiten @ (residual @ whiten)))]
        weights[shared_ways] += amounts
        changes = np.array([weights @ (views[sample.sky] - spectra) for views in self.views[1:]])
        term_slopes = self._term_slopes(sample, changes)
        shared = np.vstack([term_slopes, ways, np.zeros_like(self.ripples)])
        return _normal_equations((residual - self._bent(term_slopes)) @ whiten, shared @ whiten, None)

    def _bent(self, term_slopes: Array) -> Array:
        """What tilt and smile add to a sample. They are small enough to be linear."""
        return np.asarray(self.terms.vector()[SLIT] @ term_slopes[SLIT])

    def _term_slopes(self, sample: Sample, changes: Array) -> Array:
        """(term, band), from the changes in a contrast that NUDGES make."""
        shift, widening, skew = (change / step for change, step in zip(changes, NUDGES.values(), strict=True))
        shift = shift + self.air_with_shift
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
    sizes = np.full(len(paths.emitted[index]), TILT_CAUTION * contrast)
    sizes[0] = ANY_CONTRAST
    return paths.emitted[index] * sizes[:, None], paths.reflected(index, max(contrast, LEAST_WITHHELD))


def _sum_out(whiten: Array, residual: Array, shared: Array, own: Array) -> Equations:
    """Equations in the shared unknowns alone. The `own` (2, band) have unit doubts, and the first is distance."""
    directions, sizes, turn = np.linalg.svd((own @ whiten).T, full_matrices=False)
    to_distance = whiten @ (directions @ (DISTANCE_DOUBT * turn[:, 0] * sizes / (1 + sizes**2)))
    absorbed = directions * (1 - 1 / np.sqrt(1 + sizes**2))
    whiten = whiten - (whiten @ directions) @ absorbed.T
    log_distance = float(residual @ to_distance), shared @ to_distance
    return _normal_equations(residual @ whiten, shared @ whiten, log_distance)


def _normal_equations(residual: Array, slopes: Array, log_distance: tuple[float, Array] | None) -> Equations:
    """From residual (band,) ≈ step @ slopes (unknown, band), in units of their doubt."""
    belief = 1 / max(np.mean(residual**2), 1)  # A sample that the model fits badly is believed that much less.
    information = slopes @ slopes.T
    information *= belief
    return Equations(information, belief * (slopes @ residual), log_distance)
