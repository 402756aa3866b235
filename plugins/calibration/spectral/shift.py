"""Finds where the bands truly lie, from the absorption lines in the radiance.

The model moves and the data stays: each trial shift is scored by how much of the spectra it leaves unexplained.
"""

from dataclasses import dataclass, replace

import numpy as np

from ader_stream import Scan
from ader_stream.toolkit import Array, CubicCurve, Instrument

from ..common import FEWEST_BANDS, TYPICAL_PATH, Undetermined, slit_positions
from ..scene_model import SceneModel

SEARCH_BANDS = 64
ZONES = 26
LEAST_SMILE, SMILE_BANDS = 0.05, 7.0  # in steps; and more with few bands, where the surfaces along the slit mimic one
WILD = 100.0  # W m⁻² sr⁻¹ µm⁻¹: a spectrum with more contrast is left out
COVERED, SHRINK = 0.6, 0.8  # The search shrinks by this factor until the atmosphere covers that share of the bands.
# The best shift must explain this much more than most: per spectrum, as a share of what they leave, and in all.
LEAST_GAINS = 0.5, 0.4, 200.0
FINE_REACH, FINE_POINTS = 1.5, 601  # steps to either side; and points on the curve through the costs
FEWEST_ZONES = 6
ZONE_STD = 0.01  # steps: a zone is no surer than its surfaces fit the model, however bright it is
REWEIGHINGS = 8
MEDIAN_OF_SQUARE = 0.45  # of a normal deviate
OUTLIER, SIGNIFICANT = 2.0, 3.0  # standard deviations
BRIGHTEST = 1.0  # W m⁻² sr⁻¹ µm⁻¹ rms: spectra of more contrast count as this much, so that a few cannot rule
RESOLUTION = 5e-5  # µm: findings are rounded to this, so that one odd pixel changes no other pixel's result


@dataclass(frozen=True)
class Alignment:
    """In µm: the shift at the slit's centre, and what `tilt` and `smile` add to it at the slit's far end.

    `stretch` adds to it for each µm past the middle of the window.
    """

    shift: float = 0.0
    tilt: float = 0.0
    smile: float = 0.0
    stretch: float = 0.0


def find_smile(scan: Scan, warmup: Array, straight: Alignment) -> Alignment:
    """An alignment that bends along the slit, if the warm-up clearly shows that; or else the `straight` one."""
    bent = ShiftSearch(scan, warmup).fine(straight.shift, bent=True, stretch=straight.stretch)
    return bent if bent.smile or bent.tilt else straight


class ShiftSearch:
    """Over `warmup` (frame, pixel, band), in which a spectrum with NaN is left out."""

    def __init__(self, scan: Scan, warmup: Array) -> None:
        self.scan = scan
        self.step = float(np.median(scan.bands.widths)) / 4
        self.least_smile = self.step * max(SMILE_BANDS / len(scan.bands), LEAST_SMILE)
        air, noise = scan.air_radiance.astype(np.float32), scan.bands.noise.astype(np.float32)
        zones = np.array_split(np.arange(scan.pixels), min(ZONES, scan.pixels))
        positions = slit_positions(scan.pixels)
        self.powers = np.array([[1, positions[zone].mean(), (positions[zone] ** 2).mean()] for zone in zones])

        def scatter_of(zone: Array) -> tuple[Array, float]:
            contrast = warmup[:, zone[0] : zone[-1] + 1].reshape(-1, len(air)) - air
            contrast = contrast[np.abs(contrast).max(axis=1) < WILD]
            weights = BRIGHTEST / np.maximum(np.sqrt(np.mean(contrast**2, axis=1)), BRIGHTEST)
            scaled, count = (contrast * weights[:, None] / noise).astype(float), float(weights @ weights)
            # Without the noise's share, a shift cannot score well merely by offering the model more freedom.
            return scaled.T @ scaled - np.eye(len(air)) * count, count

        scatters, counts = zip(*scan.map(scatter_of, zones), strict=True)
        self.scatter, self.count = np.array(scatters), sum(counts)

    def coarse(self, reach: float) -> float:
        """The best shift within ± `reach` µm, to a quarter of a band's width."""
        if len(self.scan.bands) < FEWEST_BANDS:
            raise Undetermined(f"that takes {FEWEST_BANDS} bands and there are {len(self.scan.bands)}")
        wanted = max(FEWEST_BANDS, min(len(self.scan.bands) * COVERED, SEARCH_BANDS))
        while (chosen := self._covered(-reach, reach)).sum() < wanted:
            reach *= SHRINK
            if reach < self.step / 2:
                raise Undetermined("the atmosphere covers too few of the bands")
        steps = max(int(np.ceil(reach / self.step)), 2)
        shifts = np.arange(-steps, steps + 1) * self.step
        costs = self._costs(self._most_structured(chosen), [(shift, 0.0) for shift in shifts]).sum(axis=1)
        best, typical = costs.min(), np.quantile(costs, 0.75)
        if typical - best < np.max(np.multiply(LEAST_GAINS, [self.count, typical, 1])):
            raise Undetermined("the warm-up shows no absorption lines that fit the atmosphere")
        if costs.argmin() in (0, len(costs) - 1):
            raise Undetermined(f"the best fit lies at the edge of the search, ±{shifts[-1]:.3f} µm")
        return float(shifts[costs.argmin()])

    def fine(self, around: float, bent: bool, stretch: float = 0.0) -> Alignment:
        """The best alignment near a coarse shift; with `bent`, one that may curve along the slit."""
        offsets = np.linspace(-FINE_REACH, FINE_REACH, 9 if bent else 7) * self.step
        chosen = np.flatnonzero(self._covered(around + offsets[0], around + offsets[-1]))
        if len(chosen) < FEWEST_BANDS:
            raise Undetermined("the atmosphere covers too few of the bands")
        dense = np.linspace(offsets[0], offsets[-1], FINE_POINTS)
        costs = CubicCurve(offsets, self._costs(chosen, [(around + offset, stretch) for offset in offsets]))(dense)
        terms = np.array([dense[costs.sum(axis=1).argmin()], 0, 0])
        if bent and len(self.powers) >= FEWEST_ZONES:
            terms = self._parabola(dense, costs, terms)
        terms[0] += around
        shift, tilt, smile = (round(round(term / RESOLUTION) * RESOLUTION, 6) + 0.0 for term in terms.tolist())
        return Alignment(shift, tilt, smile, stretch)

    def _parabola(self, offsets: Array, costs: Array, straight: Array) -> Array:
        """Through each zone's own best shift, if the zones agree on it well enough. `costs` is (offset, zone)."""
        shifts, variances = _minima(offsets, costs)
        variances = variances + (ZONE_STD * self.step) ** 2
        weights = 1 / variances
        for _ in range(REWEIGHINGS):
            information = self.powers.T @ (self.powers * weights[:, None]) + np.eye(3) / self.step**2
            terms = np.linalg.solve(information, self.powers.T @ (weights * shifts))
            chi2s = (shifts - self.powers @ terms) ** 2 / variances
            excess = max(float(np.median(chi2s)) / MEDIAN_OF_SQUARE, 1.0)
            weights = 1 / variances / (1 + chi2s / (OUTLIER**2 * excess))
        stds = np.sqrt(np.diag(np.linalg.inv(information)) * excess)
        clear = np.abs(terms) > np.maximum(SIGNIFICANT * stds, self.least_smile)
        return terms if clear[1:].any() else straight

    def _covered(self, low: float, high: float) -> Array:
        covers, centres = self.scan.atmosphere.covers, self.scan.bands.centres
        return covers(centres + low) & covers(centres + high)

    def _most_structured(self, allowed: Array) -> Array:
        """The run of bands in which the air's lines are strongest."""
        numbers = np.flatnonzero(allowed)
        if len(numbers) <= SEARCH_BANDS:
            return numbers
        transmittance = self.scan.model.for_bands(numbers).transmittance(TYPICAL_PATH)[0]
        first = np.convolve(np.abs(np.diff(transmittance)), np.ones(SEARCH_BANDS - 1), "valid").argmax()
        return numbers[first : first + SEARCH_BANDS]

    def _costs(self, chosen: Array, trials: list[tuple[float, float]]) -> Array:
        """(trial, zone), for trials of a shift and a stretch."""
        bands = self.scan.bands[chosen]

        def precision(trial: tuple[float, float]) -> Array:
            shift, stretch = trial
            stretched = replace(self.scan.model, instrument=Instrument(bands, {"stretch": stretch}))
            return SceneModel(stretched).precision(shift).ravel()

        scatter = self.scatter
        if len(chosen) < len(self.scan.bands):
            scatter = scatter.take(chosen, axis=1).take(chosen, axis=2)
        return np.array(self.scan.map(precision, trials)) @ scatter.reshape(len(scatter), -1).T


def _minima(offsets: Array, costs: Array) -> tuple[Array, Array]:
    """Where each zone's cost is lowest, and the variance of that, from how fast the cost rises on both sides."""
    best, zones, last = costs.argmin(axis=0), np.arange(costs.shape[1]), len(offsets) - 1
    aside = len(offsets) // 12
    rise = costs[np.maximum(best - aside, 0), zones] + costs[np.minimum(best + aside, last), zones]
    rise = (rise - 2 * costs[best, zones]) * ((best > 0) & (best < last))
    return offsets[best], 2 * (offsets[aside] - offsets[0]) ** 2 / np.maximum(rise, 1e-9)
