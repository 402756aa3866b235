"""How likely a spectrum is for each kind of surface and each distance."""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np

from ader_stream import Scan
from ader_stream.toolkit import Array, Paths, Projection, as_input, planck_slope, surface_kinds
from ader_stream.toolkit.lanes import LANES, padded

from .algebra import whitener
from .directions import informative_directions
from .log_axis import LogAxis
from .posterior import FIGURES, STENCIL, Steps, Tables, posterior

REACH = 1500.0  # m: by here humid air has hidden any surface
NODES = 21
RANK = 48
# A material's features grow with its contrast to the air, so each spectrum is judged at the contrast that it shows.
CONTRASTS = np.array([6.0, 20.0])  # K
SHINY, MIRROR_CONTRAST = 0.5, 8.0  # the reflectance of a mirror, and the spread of its temperature in K
GROWTH = 0.7  # Lines deepen as this power of distance, so in that power a cost is nearly a parabola.
PRIOR_KNEES = 100.0, 300.0  # m: the prior is level at first, and beyond these falls as 1 / d², as level ground does


@dataclass(frozen=True, eq=False)
class Estimates:
    """Per spectrum. Sums of squares are in units of the noise."""

    distance: Array  # m: the posterior's median
    spread: Array  # m: 95% of the posterior lies within 1.96 of these
    beyond: Array  # the probability that the surface lies past the reach
    cost: Array  # −2 log of the evidence, over all kinds and distances
    misfit: Array  # the whitened sum of squares of the likeliest kind and distance
    kind: Array  # that kind
    node: Array  # and its nearest node
    readouts: Array  # (spectrum, 1 + readout band): the expected emission, and reflection in each readout band


class Likelihood:
    """The cost zᵀ C⁻¹ z + log det C of a spectrum's contrast z with the air, in a few directions of the spectrum.

    C = noise + emission + reflectance ∘ (sky + warming), where ∘ multiplies element by element. Reflectance depends
    on the kind of surface and the rest on distance; physics/surfaces.py gives each term.
    """

    def __init__(self, scan: Scan, reach: float = REACH, nodes: int = NODES, rank: int = RANK) -> None:
        self.scan, self.axis = scan, LogAxis(reach)
        self.distances = self.axis.even(nodes)
        self.paths = Paths.through(scan.atmosphere, scan.bands, scan.weather, self.distances)
        self.basis = informative_directions(scan, reach, rank)
        self.project = Projection(self.basis, scan.air_radiance, 1 / scan.bands.noise)
        self.rank = self.basis.shape[1]
        # Emission is read at the band that the air passes best.
        self.clearest = int(scan.transmittance(self.distances[-1:])[0].argmax())
        self.readout_bands = np.abs(scan.bands.centres - scan.control_points[:, None]).argmin(axis=1)
        self.moments = _project_moments(self, self.readout_bands)
        self.steps = _steps(self.axis, nodes)
        slope = planck_slope(scan.bands.centres, scan.weather.air_temperature)
        self._energy_of_one_kelvin = np.float32(np.sum((slope / scan.bands.noise) ** 2))
        self.tables = cache(self._tables)

    def contrast(self, energy: Array, from_noise: Array | None = None) -> Array:
        """A spectrum's rms difference from the air's in K, from its sum of squares in units of the noise."""
        signal = energy - (len(self.scan.bands) if from_noise is None else from_noise)
        return np.sqrt(np.maximum(signal, 0) / self._energy_of_one_kelvin)

    def estimate(self, projected: Array, contrast: Array, noise: Array | float = 1.0) -> Estimates:
        """For rows from `project.padded` and their contrasts in K. `noise` is a share of the scan's."""
        figures = np.empty((FIGURES, len(projected)), np.float32)
        readouts = np.empty((len(projected), padded(self.moments.emission_readout).shape[-1]), np.float32)
        levels, projected = contrast_levels(contrast), as_input(projected)
        for level, share in itertools.product(range(len(CONTRASTS)), np.unique(noise).tolist()):
            if len(rows := np.flatnonzero((levels == level) & (noise == share))):
                posterior(projected, rows, self.tables(level, share), self.steps, figures, readouts)
        distance, spread, beyond, cost, misfit, kind, node = figures
        return Estimates(distance, spread, beyond, cost, misfit, kind.astype(int), node.astype(int), readouts)

    def left_out(self, kind: Array, contrast: Array) -> Array:
        """The expected sum of squares of the signal that the projection misses."""
        return (
            self.moments.missed_sky[kind] + np.maximum(contrast, CONTRASTS[0]) ** 2 * self.moments.missed_warmth[kind]
        )

    def _tables(self, level: int, noise: float) -> Tables:
        moments, shares = self.moments, surface_kinds().shares
        # What a mirror shows is the sky's contrast, which says nothing of its own.
        contrasts = np.where(
            surface_kinds().levels > SHINY, np.minimum(CONTRASTS[level], MIRROR_CONTRAST), CONTRASTS[level]
        )
        variance = contrasts[:, None, None, None] ** 2
        covariances = moments.sky + variance * moments.warmth + noise**2 * np.eye(self.rank)
        # The pilot, last, is the average of all kinds. It finds the rough distance before the kind is known.
        covariances = np.concatenate([covariances, np.tensordot(shares, covariances, 1)[None]])
        width = self.project.table.shape[1]
        whiteners = np.zeros((*covariances.shape[:2], width, width), np.float32)
        offsets = np.empty(covariances.shape[:2], np.float32)
        for index in np.ndindex(*offsets.shape):
            whiteners[index][: self.rank, : self.rank], offsets[index] = whitener(covariances[index])
        offsets[:-1] -= 2 * np.log(shares)[:, None]

        wanted = np.zeros((*moments.sky_readout.shape[:2], width, moments.sky_readout.shape[-1]), np.float32)
        wanted[:, :, : self.rank] = moments.sky_readout + variance * moments.emission_readout
        readouts = whiteners[:-1] @ (whiteners[:-1].mT @ wanted)
        return Tables(whiteners, offsets, padded(readouts))


def shared_likelihood(scan: Scan, reach: float, nodes: int, rank: int) -> Likelihood:
    """The stages of one run mostly want the same one, which takes a while to build."""
    key = Likelihood, scan, reach, nodes, rank
    if key not in scan.shared:
        scan.shared[key] = Likelihood(scan, reach, nodes, rank)
    shared: Likelihood = scan.shared[key]
    return shared


def contrast_levels(contrast: Array) -> Array:
    """The index of the nearest of CONTRASTS, by ratio."""
    return np.searchsorted(np.sqrt(CONTRASTS[1:] * CONTRASTS[:-1]), contrast)


@dataclass(frozen=True, eq=False)
class _Moments:
    """Second moments in the projected directions, (kind, node, rank, ...). Warmth and emission are for one kelvin."""

    sky: Array
    warmth: Array
    sky_readout: Array  # with what is read out
    emission_readout: Array
    missed_sky: Array  # (kind,): the sums of squares that the projection leaves out
    missed_warmth: Array


def _project_moments(likelihood: Likelihood, readout_bands: Array) -> _Moments:
    paths, bands = likelihood.paths, likelihood.scan.bands
    reflectances = surface_kinds().reflectance_moments(bands.centres)
    directions = likelihood.basis / bands.noise[:, None]
    shape = len(reflectances), len(likelihood.distances), likelihood.rank
    sky, warmth = np.empty((2, *shape, likelihood.rank))
    sky_readout, emission_readout = np.zeros((2, *shape, 1 + len(readout_bands)))
    for node, emitted in enumerate(paths.emitted):
        reflected_sky = (reflectances * paths.sky_moment(node)) @ directions
        withheld = emitted[0, :, None] * (reflectances @ (emitted[0, :, None] * directions))
        emission = emitted @ directions
        sky[:, node] = directions.T @ reflected_sky
        warmth[:, node] = directions.T @ withheld + emission.T @ emission
        sky_readout[:, node, :, 1:] = reflected_sky[:, readout_bands].mT
        emission_readout[:, node, :, 1:] = withheld[:, readout_bands].mT
        emission_readout[:, node, :, 0] = paths.emitted[0, :, likelihood.clearest] @ emission

    middle = len(likelihood.distances) // 4
    reflected = np.diagonal(reflectances, axis1=1, axis2=2) / bands.noise**2
    whole_sky = reflected @ np.diag(paths.sky_moment(middle))
    whole_warmth = reflected @ paths.emitted[middle, 0] ** 2 + np.sum((paths.emitted[middle] / bands.noise) ** 2)
    missed_sky = np.maximum(whole_sky - np.trace(sky[:, middle], axis1=1, axis2=2), 0)
    missed_warmth = np.maximum(whole_warmth - np.trace(warmth[:, middle], axis1=1, axis2=2), 0)
    return _Moments(sky, warmth, sky_readout, emission_readout, missed_sky, missed_warmth)


def _steps(axis: LogAxis, nodes: int) -> Steps:
    """Each interval between two nodes is cut into as many steps as a vector has lanes."""
    edges = axis.even((nodes - 1) * LANES + 1)
    near, far = PRIOR_KNEES
    tail = np.log((edges + far) / (edges + near))  # the prior's integral from each edge on
    prior = -np.diff(tail)
    node_prior = np.interp(np.linspace(0, 1, nodes), np.linspace(0, 1, len(prior)), prior)

    # The cubic through four nodes, for an interval that is the first, second or third between them.
    within = (np.arange(LANES) + 0.5) / LANES
    ratio = (1 + axis.limit / axis.knee) ** (GROWTH / (nodes - 1))
    from_powers = np.linalg.inv(np.vander(ratio ** np.arange(STENCIL)))
    cubics = [(np.vander(ratio ** (interval + within), STENCIL) @ from_powers).T for interval in range(STENCIL - 1)]
    return Steps(
        edges.astype(np.float32),
        padded(-2 * np.log(prior).reshape(-1, LANES)),
        (-2 * np.log(node_prior)).astype(np.float32),
        np.float32(-2 * np.log(tail[-1])),
        padded(np.vstack(cubics)),
    )
