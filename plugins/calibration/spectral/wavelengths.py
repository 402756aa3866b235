"""Finds the shift and stretch of the wavelength scale by trying them all, for a start from which a fit converges.

Each trial is scored by how likely it makes the warm-up's patches, as any of a few surfaces at any of a few distances.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.special import logsumexp

from ader_stream import Bands, Scan, planck
from ader_stream.toolkit import Array, Instrument, Paths, SurfaceModes, window_place

from ...retrieval.algebra import whitener
from ..common import FEWEST_BANDS, PRIORS, Undetermined
from ..patches import Patches
from ..scene_fit.samples import MOST_AVERAGED, ROUGH_RESPONSE, rough_bands
from .shift import Alignment

MOST_BANDS = 24
MOST_PATCHES = 96
DISTANCES = np.array([0.0, 60.0, 300.0, 1500.0])  # m: the first shows no lines, and the last also stands for the sky
STRETCHES = np.linspace(-0.012, 0.012, 7)  # a step moves the window's ends by a quarter of a usual band
WINDOW_END = 4.0  # µm: no band lies further from the window's middle
FINER = np.linspace(-0.75, 0.75, 7)  # steps about the best trial
TAILS = 4.0  # degrees of freedom of each patch's χ², so that an odd one cannot rule
ALIKE = 8  # patches show one surface, and count as one
APART, MOST_RIVALS, RIVAL = 3, 3, 100.0  # steps between two minima; how many are compared; and within what cost
CLEAR = 25.0  # in cost: how much likelier than most trials the best must be. A lens cap reaches 20.


def search_wavelengths(scan: Scan, patches: Patches, reach: float, stretch: float | None) -> Alignment:
    """The likeliest shift within ± `reach` µm, and the likeliest stretch unless that is given."""
    if len(scan.bands) < FEWEST_BANDS:
        raise Undetermined(f"that takes {FEWEST_BANDS} bands and there are {len(scan.bands)}")
    if not len(patches.spectra):
        raise Undetermined("the warm-up has no usable pixel")
    step = float(np.median(scan.bands.widths)) / 4
    count = max(int(np.ceil(reach / step)), 2)
    shifts, stretches = step * np.arange(-count, count + 1), STRETCHES if stretch is None else np.array([stretch])
    trials = _Trials(scan, patches, step, shifts[-1] + step + np.abs(stretches).max() * WINDOW_END)
    costs = trials.costs(shifts, stretches)
    if np.median(costs - _prior(scan, shifts[:, None], stretches)) - costs.min() < CLEAR:
        raise Undetermined("the warm-up shows no absorption lines that fit the atmosphere")

    # A few bands may fit a neighbouring group of lines about as well. More bands then decide.
    by_shift = costs.min(axis=1)
    minima = np.flatnonzero(by_shift == minimum_filter1d(by_shift, 2 * APART + 1, mode="nearest"))
    rivals = [row for row in minima[np.argsort(by_shift[minima])][:MOST_RIVALS] if by_shift[row] < costs.min() + RIVAL]
    found = []
    for row in rivals:
        fine_shifts, fine_stretches = shifts[row] + step * FINER, stretches
        if stretch is None:
            fine_stretches = stretches[costs[row].argmin()] + (STRETCHES[1] - STRETCHES[0]) * FINER
        fine_costs = trials.costs(fine_shifts, fine_stretches)
        best_shift, best_stretch = np.unravel_index(fine_costs.argmin(), fine_costs.shape)
        found.append(Alignment(float(fine_shifts[best_shift]), stretch=float(fine_stretches[best_stretch])))
    best = int(np.argmin([_cost_in_many_bands(scan, patches, each) for each in found])) if len(found) > 1 else 0
    if rivals[best] in (0, len(shifts) - 1):
        raise Undetermined(f"the best fit lies at the edge of the search, ±{shifts[-1]:.3f} µm")
    return found[best]


def _prior(scan: Scan, shifts: Array | float, stretches: Array | float) -> Array:
    """−2 log of the prior probability."""
    stretch_std = scan.instrument_prior.parameter["stretch"].std[-1]
    return np.asarray(2 * np.log1p((shifts / PRIORS["usual_shift"]) ** 2) + (stretches / stretch_std) ** 2)


def _cost_in_many_bands(scan: Scan, patches: Patches, trial: Alignment) -> float:
    used = np.arange(len(scan.bands))[rough_bands(scan, patches)]
    model = scan.model.for_bands(used)
    bands = model.instrument.changed(shift=trial.shift, stretch=trial.stretch).bands
    bands = replace(bands, centres=np.clip(bands.centres, *scan.atmosphere.coverage))
    moved = replace(model, instrument=Instrument(bands))
    paths = moved.paths(DISTANCES)
    cost = _Scorer(scan, patches, used).costs(paths.emitted[None], paths.skies[None], moved.air_radiance[None])[0]
    return float(cost + _prior(scan, trial.shift, trial.stretch))


class _Scorer:
    """Scores the `used` bands of some patches."""

    def __init__(self, scan: Scan, patches: Patches, used: Array) -> None:
        model = scan.model.for_bands(used)
        self.spectra = patches.spectra[:: 1 + len(patches.spectra) // MOST_PATCHES, used]
        self.weight = 1 / min(ALIKE, 1 + len(self.spectra) / ALIKE)
        matt_stony_and_shiny = [0, len(scan.surfaces.shares) // 2, -1]
        self.reflectances = model.reflectance_moments[matt_stony_and_shiny]
        parabola = np.vander(window_place(model.bands.centres), 3, increasing=True)
        air = PRIORS["guessed_air"] * parabola * model.kelvin[:, None]
        self.floor = air @ air.T + np.diag(model.bands.noise**2 / min(patches.count, MOST_AVERAGED))

    def costs(self, emitted: Array, skies: Array, air: Array) -> Array:
        """−2 log of each trial's evidence, from its modes (trial, distance, mode, band) and its air (trial, band)."""
        bands = len(self.floor)
        modes = SurfaceModes(Paths.CONTRAST * emitted[:, None], skies[:, None], ROUGH_RESPONSE**2 * np.eye(bands))
        covariances = self.floor + modes.covariance(self.reflectances[:, None])

        # From here on: (trial, surface, ...)
        whiteners, sizes = whitener(covariances.reshape(len(air), -1, bands, bands))
        whitened = whiteners.mT @ (self.spectra.T - air[:, None, :, None])
        chi2s = np.einsum("tsbp,tsbp->tsp", whitened, whitened)
        costs = sizes[..., None] + (TAILS + bands) * np.log1p(chi2s / TAILS)
        of_any_surface = -2 * logsumexp(-costs / 2, axis=1)
        return np.asarray(self.weight * of_any_surface.sum(axis=1))


class _Trials:
    """The model for the most telling bands, tabulated wherever a move of up to `reach` µm may put them."""

    def __init__(self, scan: Scan, patches: Patches, step: float, reach: float) -> None:
        chosen, self.scan, self.spacing = _telling_bands(scan), scan, step / 2
        self.instrument, self.scorer = scan.model.instrument[chosen], _Scorer(scan, patches, chosen)
        self.by_stretch = self.instrument.changed(stretch=1.0).bands.centres - self.instrument.bands.centres
        places, self.columns = _table_bands(scan.bands[chosen], self.spacing, reach)
        places = replace(places, centres=np.clip(places.centres, *scan.atmosphere.coverage))
        paths = replace(scan.model, instrument=Instrument(places)).paths(DISTANCES)
        self.tables = [
            np.ascontiguousarray(each.transpose(2, 0, 1), np.float32) for each in (paths.emitted, paths.skies)
        ]

    def costs(self, shifts: Array, stretches: Array) -> Array:
        """(shift, stretch): −2 log of the probability."""
        evidence = np.array(self.scan.map(lambda shift: self._costs(shift, stretches), shifts))
        return np.asarray(evidence + _prior(self.scan, shifts[:, None], stretches))

    def _costs(self, shift: float, stretches: Array) -> Array:
        centres = self.instrument.bands.centres + shift + stretches[:, None] * self.by_stretch
        below, share = np.divmod(centres / self.spacing, 1)
        rows, share = self.columns + below.astype(int), share[..., None, None].astype(np.float32)
        interpolated = ((1 - share) * table[rows] + share * table[rows + 1] for table in self.tables)
        emitted, skies = (np.moveaxis(each, 1, -1).astype(float) for each in interpolated)
        return self.scorer.costs(emitted, skies, planck(centres, self.scan.weather.air_temperature))


def _telling_bands(scan: Scan) -> Array:
    """Two runs of bands where the lines are strongest, one in each half of the spectrum."""
    numbers = np.flatnonzero(scan.atmosphere.covers(scan.bands.centres))
    if len(numbers) < FEWEST_BANDS:
        raise Undetermined("the atmosphere covers too few of the bands")
    if len(numbers) <= 2 * MOST_BANDS:
        return numbers[:: 1 + (len(numbers) - 1) // (2 * MOST_BANDS)]
    transmittance = scan.model.for_bands(numbers).transmittance(DISTANCES[1:2])[0]
    structure = np.abs(np.diff(transmittance, append=transmittance[-1])) / scan.bands.noise[numbers]
    runs, length = [], MOST_BANDS // 2
    for half in np.array_split(np.arange(len(numbers)), 2):
        first = np.convolve(structure[half], np.ones(length), "valid").argmax()
        runs.append(half[first : first + length])
    return numbers[np.concatenate(runs)]


def _table_bands(bands: Bands, spacing: float, reach: float) -> tuple[Bands, Array]:
    """Bands at every multiple of `spacing` within `reach` of the given ones, with the same widths and shapes.

    For each given band also comes the number to add to a multiple, to get that band's place in the table.
    """
    forms = np.unique(np.char.add(bands.shapes, bands.widths.astype(str)), return_inverse=True)[1]
    steps = np.arange(-int(reach / spacing) - 2, int(reach / spacing) + 3)
    nearest, apart = np.rint(bands.centres / spacing).astype(int), 10**6
    keys, first = np.unique((forms * apart + nearest)[:, None] + steps, return_index=True)
    table = replace(bands[first // len(steps)], centres=keys % apart * spacing, stated_centres=None)
    return table, np.searchsorted(keys, forms * apart + nearest) - nearest
