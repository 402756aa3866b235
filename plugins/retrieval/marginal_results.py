"""From the likelihood's estimates to the store's arrays: what the ranger and the pooling refiner both report."""

from dataclasses import dataclass

import numpy as np

from ader_stream import Block, Output, Scan
from ader_stream.toolkit import Array

from .likelihood import Estimates, Likelihood
from .posterior import DEVIATIONS, FIGURES

RANGER = "marginal"  # the key under which the ranger shares its likelihood and its least contrast
MAY_BE_BEYOND = 0.05  # the probability of lying past the reach at which a pixel is flagged
SATURATION_RISE = 0.06  # per K: a relative humidity stands for that much more vapour in warmer air
AT_THE_LENS = 1.0  # m: a distance under this is at the near bound


def air_of(block: Block, scan: Scan) -> tuple[Array, Array]:
    """For each spectrum, in K: how much the calibration has taken off the air's temperature, and the air's doubt."""
    weather, (frames, pixels) = scan.weather, block.shape
    temperature = block.results.get("air_temperature", np.full(frames, weather.air_temperature, np.float32))
    doubt = block.results.get("air_radiance_std", np.full(frames, weather.air_doubt, np.float32))
    return np.repeat(temperature - np.float32(weather.air_temperature), pixels), np.repeat(doubt, pixels)


def full_spread(likelihood: Likelihood, projected: Array, found: Estimates, contrast: Array, air_doubt: Array) -> Array:
    """The posterior's spread, with the errors that a spectrum cannot show: those of the weather and the atmosphere."""
    # A mirror that faces low sky shows the air beyond it as well, so its interval must reach down to no distance.
    scan, mirror = likelihood.scan, likelihood.mirrors_modelled_sky(projected, contrast, found)
    spread = np.maximum(found.std, mirror * found.distance / np.float32(DEVIATIONS))
    # The lines give the product of distance, vapour and contrast, so all three are uncertain by the same share.
    from_air = air_doubt / np.maximum(contrast, air_doubt + np.float32(1e-6))
    if scan.weather.relative_humidity is not None and scan.atmosphere.needs_humidity:
        from_air = np.hypot(from_air, SATURATION_RISE * air_doubt)
    from_path = np.float32(np.hypot(scan.atmosphere.path_doubt, scan.weather.vapour_std))
    return np.asarray(np.sqrt(spread**2 + found.distance**2 * (from_air**2 + from_path**2)))


def at_bound(found: Estimates) -> Array:
    return (found.beyond > MAY_BE_BEYOND) | (found.distance < AT_THE_LENS)


@dataclass(frozen=True, eq=False)
class Seen:
    """A block's spectra as the likelihood sees them, each (spectrum, ...)."""

    projected: Array  # padded rows
    energy: Array  # the whole spectrum's sum of squares, in noises
    contrast: Array  # K
    found: Estimates
    to_hand_on: dict[str, Array]  # what to add to the stage's results


class Projected:
    """Projects and ranges a block's spectra. The first stage that needs them hands them on to the rest."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, key = likelihood, (Projected, likelihood)
        shared = likelihood.scan.shared
        self.handed_on = key in shared
        number = shared.setdefault(key, len(shared))
        self.outputs = (
            Output(f"projection_{number}", dimensions={"direction": likelihood.project.table.shape[1]}, stored=False),
            Output(f"energy_{number}", stored=False),
            Output(f"figures_{number}", dimensions={"figure": FIGURES}, stored=False),
        )

    def of(self, block: Block) -> tuple[Array, Array]:
        """The padded rows, and their spectra's sums of squares in noises."""
        rows, energy, _ = (output.name for output in self.outputs)
        if self.handed_on and rows in block.results:
            return block[rows].reshape(-1, block[rows].shape[-1]), block[energy].ravel()
        return self.likelihood.project.padded(block.spectra)

    def ranged(self, block: Block) -> Seen:
        names = [output.name for output in self.outputs]
        projected, energy = self.of(block)
        contrast, declared = self.likelihood.contrast(energy), names[-1] in block.results
        if self.handed_on and declared:
            figures = block[names[-1]].reshape(-1, FIGURES).T.copy()
            return Seen(projected, energy, contrast, Estimates.of(figures), {})
        figures = self.likelihood.figures(projected, contrast)
        arrays = (each.reshape(*block.shape, *each.shape[1:]) for each in (projected, energy, figures.T.copy()))
        to_hand_on = dict(zip(names, arrays, strict=True)) if declared else {}
        return Seen(projected, energy, contrast, Estimates.of(figures), to_hand_on)
