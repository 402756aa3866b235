"""Estimates the air's temperature from the scan.

Lines stand out of a surface that is colder than the air and into one that is warmer, and deepen with distance
in a way that no change of contrast mimics. The estimate is the temperature under which the marginal ranger finds
the warm-up likeliest.
"""

from dataclasses import replace

import numpy as np

from ader_stream.errors import InputError
from ader_stream.physics import Array
from ader_stream.physics.radiometry import TYPICAL_AIR, brightness_temperature, planck, planck_slope
from ader_stream.physics.splines import DistanceAxis
from ader_stream.physics.weather import AIR_LIMITS
from ader_stream.stages import Learned, Scan

from ..classifiers.sky import SkyMatcher
from ..rangers.marginal_kernel import COST, posterior
from ..rangers.marginal_tables import Likelihood
from .shift import FEWEST_BANDS, NothingToLearn

REACH = 16  # K either side of the first guess
PATCH = 2, 4  # frames and pixels that are averaged where they show one surface
MOST_PATCHES = 600
SURFACES = 3  # The pixels share their surfaces' quirks, so together they count as this many.
MODEL_DOUBT = {True: 0.6, False: 0.3}  # K, by whether the sky is modelled
USELESS = 1.5  # K


def with_first_guess(scan: Scan, warmup: Array) -> Scan:
    """The scan, with the typical brightness temperature of its surfaces where it has no air temperature."""
    if scan.weather.temperature is not None:
        return scan
    brightest = np.fmax.reduce(brightness_temperature(scan.bands.centres, warmup[::4, ::4]), axis=-1)
    guess = np.median(brightest[np.isfinite(brightest)]) if np.isfinite(brightest).any() else TYPICAL_AIR
    return _at(scan, round(float(np.clip(guess, *AIR_LIMITS))))


def learn_air_temperature(scan: Scan, radiance: Array, given: float | None) -> Learned:
    """The estimate and its standard deviation. With a `given` temperature, they only serve to check it."""
    try:
        for _ in range(3 if given is None else 1):
            start = scan.weather.air_temperature
            estimate, doubt = _estimate(scan, radiance)
            scan = _at(scan, round(estimate))
            if abs(estimate - start) <= 1:
                break
        if doubt > USELESS:
            raise NothingToLearn(f"its {len(scan.bands)} bands and this warm-up leave it uncertain by {doubt:.1f} K")
    except NothingToLearn as reason:
        if given is None:
            raise InputError(
                f"The scan does not tell the air temperature: {reason}. Give it, as in --air-temperature 16.5C."
            ) from None
        scan.note(f"The air temperature could not be checked against the scan: {reason}.")
        return {}
    if given is None:
        scan.note(f"Air temperature from the scan: {estimate:.1f} ± {doubt:.1f} K. A thermometer would do better.")
    elif abs(estimate - given) > max(2.5 * doubt, 1):
        scan.note(
            f"Warning: the scan contradicts --air-temperature {given:g}K and suggests {estimate:.1f} ± {doubt:.1f} K. "
            "Distances scale with the contrast to the air, so check the thermometer, or leave the option out."
        )
    return {"air_temperature": round(estimate, 1), "air_temperature_std": round(doubt, 2)}


def _at(scan: Scan, temperature: float) -> Scan:
    return replace(scan, weather=replace(scan.weather, temperature=float(temperature)))


def _estimate(scan: Scan, radiance: Array) -> tuple[float, float]:
    if len(scan.bands) < FEWEST_BANDS:
        raise NothingToLearn(f"that takes {FEWEST_BANDS} bands and there are {len(scan.bands)}")
    covered = scan.atmosphere.covers(scan.bands.centres)
    if covered.sum() < FEWEST_BANDS:
        raise NothingToLearn("the atmosphere covers too few of the bands")
    spectra, averaged = _patches(radiance[..., covered])
    bands = scan.bands[covered]
    scan = replace(scan, bands=replace(bands, noise=bands.noise / np.sqrt(averaged)))
    ground = spectra[SkyMatcher(scan).mismatch(spectra) > 0.12]
    if len(ground) < max(0.05 * len(spectra), 8):
        raise NothingToLearn("the warm-up is nearly all sky" if len(spectra) > 8 else "the warm-up has too few pixels")
    likelihood = Likelihood(scan, DistanceAxis(250.0), 9, 32, np.empty(0, int))

    def costs(temperatures: Array, some: Array) -> Array:
        """A change of the air's radiance moves every contrast, and barely changes the covariance."""
        moved = some - (planck(bands.centres, temperatures[:, None]) - scan.air_radiance).astype(np.float32)[:, None]
        found = posterior(*likelihood.project.padded(moved.reshape(-1, len(bands))), likelihood.tables)[0][COST]
        found = found.reshape(len(temperatures), -1).astype(float)
        # No pixel, however odd, may outvote many.
        return np.asarray(np.minimum(found - found.min(axis=0), 200).mean(axis=1))

    wide = scan.weather.air_temperature + np.arange(-REACH, REACH + 1.0)
    rough = costs(wide, ground[:: -(-len(ground) // 150)])
    near = wide[rough.argmin()] + np.linspace(-1, 1, 9)
    fine = costs(near, ground[:: -(-len(ground) // MOST_PATCHES)])
    best = int(np.clip(fine.argmin(), 1, len(near) - 2))
    bend = max(fine[best - 1] - 2 * fine[best] + fine[best + 1], 1e-9)
    estimate = float(near[best] + 0.25 * np.clip((fine[best - 1] - fine[best + 1]) / (2 * bend), -1, 1))
    contrast = (ground - planck(bands.centres, estimate)) / planck_slope(bands.centres, estimate)
    if np.mean(np.abs(contrast.mean(axis=1)) > 0.5) < 0.2:
        raise NothingToLearn("the warm-up shows one even temperature and no absorption lines")
    if not AIR_LIMITS[0] < estimate < AIR_LIMITS[1]:
        raise NothingToLearn(f"it points to {estimate:.0f} K")
    weights = np.exp(-SURFACES * (rough - rough.min()) / 2)
    spread = np.sqrt(weights @ (wide - wide[rough.argmin()]) ** 2 / weights.sum())
    return estimate, float(np.hypot(spread, MODEL_DOUBT[scan.atmosphere.sky_roughness > 0.01]))


def _patches(radiance: Array) -> tuple[Array, int]:
    """The means of small patches that show one surface, and how many spectra each holds; or else single spectra."""
    frames, pixels = len(radiance) // PATCH[0], radiance.shape[1] // PATCH[1]
    usable = np.asarray((np.abs(radiance) < 1e3).all(axis=2) & (radiance > 0).any(axis=2))
    if frames * pixels >= 64:
        tiles = np.where(usable[..., None], radiance, np.nan)[: frames * PATCH[0], : pixels * PATCH[1]]
        tiles = tiles.reshape(frames, PATCH[0], pixels, PATCH[1], -1)
        means = tiles.mean(axis=(1, 3))
        scatter = (tiles - means[:, None, :, None])[..., ::3].var(axis=-1).mean(axis=(1, 3))
        if np.isfinite(scatter).sum() >= 32:
            return means[scatter <= 1.5 * np.nanquantile(scatter, 0.3)], PATCH[0] * PATCH[1]
    return radiance[usable], 1
