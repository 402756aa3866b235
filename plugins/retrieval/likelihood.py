"""How likely a spectrum is for each mixture component and each distance."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream import Scan
from ader_stream.toolkit import Array, Projection, as_input, kernel, read_priors
from ader_stream.toolkit.lanes import LANES, aligned, fma, load, padded, splat, spread, store

from .algebra import whitener
from .chi_square import Gaussians, packed
from .directions import informative_directions
from .log_axis import LogAxis
from .moments import project_moments
from .posterior import FIGURES, STEPS, Steps, posterior
from .search import STENCIL, Tables

REACH = 1500.0  # m: by here humid air has hidden any surface
NODES = 21
RANK = 48
PILOT_STRIDE = 3  # nodes between those at which the rough distance is looked for
PRIORS = read_priors(Path(__file__).with_name("priors.toml"))
CONTRASTS = np.array(PRIORS["thermal_contrasts"])  # K
SHINY = PRIORS["mirror"]["reflectance"]
GLOSSY, SKY_LIT = 0.25, 5.0  # A surface that reflects this much, and looks this many K colder than the air, shows sky.
GROWTH = 0.7  # Lines deepen as this power of distance, so in that power a cost is nearly a parabola.


@dataclass(frozen=True, eq=False)
class Estimates:
    """Per spectrum. Sums of squares are in units of the noise."""

    distance: Array  # m: the posterior's median
    std: Array  # m: 95% of the posterior lies within 1.96 of these
    beyond: Array  # the probability that the surface lies past the reach
    cost: Array  # −2 log of the evidence, over all components and distances
    chi2: Array  # the whitened sum of squares of the likeliest component and distance
    component: Array  # that component
    node: Array  # and its nearest node

    @property
    def figures(self) -> Array:
        """(spectrum, FIGURES)"""
        return np.stack([getattr(self, each.name) for each in fields(self)], axis=1, dtype=np.float32, casting="unsafe")


class Likelihood:
    """The cost zᵀ C⁻¹ z + log det C of a spectrum's contrast z with the air, in a few directions of the spectrum.

    C is the forward model's covariance for one mixture component and one distance, plus the noise's.
    """

    def __init__(self, scan: Scan, reach: float = REACH, nodes: int = NODES, rank: int = RANK) -> None:
        self.scan, self.axis = scan, LogAxis(reach)
        self.distances = self.axis.even(nodes)
        self.paths = scan.model.paths(self.distances)
        self.basis = informative_directions(scan, reach, rank)
        self.project = Projection(self.basis, scan.air_radiance, 1 / scan.bands.noise)
        self.rank = self.basis.shape[1]
        # Emission is read at the band that the air passes best.
        self.clearest = int(scan.transmittance(self.distances[-1:])[0].argmax())
        self.readout_bands = np.abs(scan.bands.centres - scan.control_points[:, None]).argmin(axis=1)
        self.moments = project_moments(scan, self.paths, self.basis, self.clearest, self.readout_bands)
        fixed = 0.0 if scan.bands.fixed_noise is None else scan.bands.fixed_noise / scan.bands.noise
        self._fixed_noise = (self.basis.T * fixed**2) @ self.basis
        self.steps, self.node_prior = _steps(self.axis, nodes)
        slope = scan.model.kelvin
        self._energy_of_one_kelvin = np.float32(np.sum((slope / scan.bands.noise) ** 2))
        self._warming = padded(slope / scan.bands.noise @ self.basis)
        self._known_tables: dict[tuple[int, float], tuple[Tables, Gaussians, Array]] = {}

    def contrast(self, energy: Array, from_noise: Array | float | None = None) -> Array:
        """A spectrum's rms difference from the air's in K, from its sum of squares in units of the noise."""
        signal = energy - (len(self.scan.bands) if from_noise is None else from_noise)
        return np.sqrt(np.maximum(signal, 0) / self._energy_of_one_kelvin)

    def groups(self, contrast: Array, noise: Array | float) -> Iterator[tuple[int, float, Array]]:
        """Each level of contrast and of noise, with the rows that have it. They share their covariances."""
        levels = contrast_levels(contrast)
        for share in np.unique(noise).tolist():
            with_share = np.equal(noise, share)
            for level in range(len(CONTRASTS)):
                if len(rows := np.flatnonzero((levels == level) & with_share)):
                    yield level, share, rows

    def estimate(
        self, projected: Array, contrast: Array, noise: Array | float = 1.0, known: Array | None = None
    ) -> Estimates:
        """For rows from `project.padded` and their contrasts in K. `noise` is a share of the scan's.

        `known` has the `figures` that an earlier stage found for these rows, and NaN where it found none.
        """
        figures = np.full((FIGURES, len(projected)), np.nan, np.float32) if known is None else known.T.copy()
        for level, share, group in self.groups(contrast, noise):
            rows = group[np.isnan(figures[0, group])]
            if not len(rows):
                continue
            tables, pilot, pilot_offsets = self.tables(level, share)
            starts, grades = _rough_nodes(pilot.chi2s(projected, rows), pilot_offsets)
            # Spectra that fit the pilot equally well mostly want the same components, and so share their work.
            order = np.lexsort((grades, starts.astype(np.uint8)))
            posterior(projected, self.rank, rows[order], starts[order], tables, self.steps, figures)
        distance, std, beyond, cost, chi2, component, node = figures
        return Estimates(distance, std, beyond, cost, chi2, component.astype(int), node.astype(int))

    def read_out(self, projected: Array, contrast: Array, found: Estimates) -> Array:
        """(spectrum, 1 + readout band): the expected emission, and the reflection in each readout band."""
        tables = self._readout_tables[0]
        numbers = np.ravel_multi_index((contrast_levels(contrast), found.component, found.node), tables.shape[:3])
        readouts = aligned(len(projected), tables.shape[-1])
        _read_out(as_input(projected), numbers, tables.reshape(-1, tables.shape[-1]), self.rank, readouts)
        return readouts

    def emission_variance(self, contrast: Array, found: Estimates) -> Array:
        """The posterior variance of that emission, given the component and the distance."""
        return np.asarray(self._readout_tables[1][contrast_levels(contrast), found.component, found.node])

    def mirrors_guessed_sky(self, projected: Array, contrast: Array, found: Estimates) -> Array:
        """Which spectra are mostly reflected sky, where no table gives that sky."""
        mirror = (
            (self.scan.surfaces.levels[found.component] > GLOSSY)
            & (contrast > SKY_LIT)
            & self.scan.model.sky_is_guessed
        )
        mirror[mirror] = np.sum(projected[mirror] * self._warming, axis=1) < 0
        return np.asarray(mirror)

    def left_out(self, component: Array, contrast: Array) -> Array:
        """The expected sum of squares of the signal that the projection misses."""
        return (
            self.moments.missed_sky[component]
            + np.maximum(contrast, CONTRASTS[0]) ** 2 * self.moments.missed_thermal[component]
        )

    def _variances(self, level: int) -> Array:
        """Of each component's temperature, in K². A mirror shows the sky's contrast, which says nothing of its own."""
        shiny = self.scan.surfaces.levels > SHINY
        return (
            np.where(shiny, min(CONTRASTS[level], PRIORS["mirror"]["thermal_contrast"]), CONTRASTS[level])[
                :, None, None, None
            ]
            ** 2
        )

    def covariances(self, level: int, noise: float, which: Any = ...) -> Array:
        """(component, node, rank, rank); or just one, if `which` is its component and node."""
        of_noise = noise**2 * np.eye(self.rank) + (1 - noise**2) * self._fixed_noise
        variances = np.broadcast_to(self._variances(level), (*self.moments.thermal.shape[:2], 1, 1))
        return np.asarray(self.moments.sky[which] + variances[which] * self.moments.thermal[which] + of_noise)

    def tables(self, level: int, noise: float) -> tuple[Tables, Gaussians, Array]:
        """Also the pilot and its offsets. It is the average of all components, and finds the rough distance."""
        if (level, noise) not in self._known_tables:
            self._known_tables[level, noise] = self._build_tables(level, noise)
        return self._known_tables[level, noise]

    def _build_tables(self, level: int, noise: float) -> tuple[Tables, Gaussians, Array]:
        covariances, shares = self.covariances(level, noise), self.scan.surfaces.shares
        whiteners, sizes = whitener(covariances)
        offsets = sizes - 2 * np.log(shares)[:, None]
        of_mirrors = (1 + (self.distances / PRIORS["mirror_reach"]) ** 2) ** -2.0
        of_mirrors /= np.average(of_mirrors, weights=np.exp(-self.node_prior / 2))
        offsets[self.scan.surfaces.levels > SHINY] -= 2 * np.log(of_mirrors)
        tables = Tables(packed(whiteners), offsets.astype(np.float32), self.node_prior[None])
        whiteners, sizes = whitener(np.tensordot(shares, covariances[:, 1::PILOT_STRIDE], 1))
        return tables, Gaussians(whiteners), sizes.astype(np.float32) + self.node_prior[1::PILOT_STRIDE]

    @cached_property
    def _readout_tables(self) -> tuple[Array, Array]:
        """The gains (level, component, node, rank, readout), and the emission's posterior variance for each."""
        tables, variances = [], []
        of_one_kelvin = np.sum(self.paths.emitted[0, :, self.clearest] ** 2)
        for level in range(len(CONTRASTS)):
            wanted = self.moments.sky_readout + self._variances(level) * self.moments.thermal_readout
            whiteners = whitener(self.covariances(level, 1.0))[0]
            whitened = whiteners.mT @ wanted
            tables.append(whiteners @ whitened)
            variances.append(self._variances(level)[..., 0, 0] * of_one_kelvin - np.sum(whitened[..., 0] ** 2, axis=-1))
        return padded(np.array(tables)), np.maximum(np.array(variances, np.float32), 0)


def shared_likelihood(scan: Scan, reach: float, nodes: int, rank: int) -> Likelihood:
    """The stages of one run mostly want the same one, which takes a while to build."""
    key = Likelihood, scan.bands, scan.weather, id(scan.atmosphere), scan.surfaces, reach, nodes, rank
    if key not in scan.shared:
        scan.shared[key] = Likelihood(scan, reach, nodes, rank)
    shared: Likelihood = scan.shared[key]
    return shared


def contrast_levels(contrast: Array) -> Array:
    """The index of the nearest of CONTRASTS, by ratio."""
    return np.searchsorted(np.sqrt(CONTRASTS[1:] * CONTRASTS[:-1]), contrast)


@kernel
def _rough_nodes(chi2s: Array, offsets: Array) -> tuple[Array, Array]:
    """The node nearest to the lowest point of a parabola through the best three of the pilot's costs.

    Also the χ² at the best one as a byte, which sorts quickly.
    """
    nodes, grades = np.empty(chi2s.shape[1], np.int64), np.empty(chi2s.shape[1], np.uint8)
    costs = np.empty(len(offsets), np.float32)
    for spectrum in range(len(nodes)):
        best = 0
        for trial in range(len(costs)):
            costs[trial] = chi2s[trial, spectrum] + offsets[trial]
            best = trial if costs[trial] < costs[best] else best
        nodes[spectrum] = 1 + PILOT_STRIDE * best
        if 0 < best < len(costs) - 1:
            rise_before, rise_after = costs[best - 1] - costs[best], costs[best + 1] - costs[best]
            nodes[spectrum] += int(rise_before > 2 * rise_after) - int(rise_after > 2 * rise_before)
        grades[spectrum] = chi2s[best, spectrum] if chi2s[best, spectrum] < 255 else 255
    return nodes, grades


@kernel
def _read_out(projected: Array, numbers: Array, tables: Array, rank: int, readouts: Array) -> None:
    for row in range(len(projected)):
        for column in range(0, tables.shape[1], LANES):
            sums = splat(0.0)
            for direction in range(rank):
                weights = load(tables, numbers[row] * rank + direction, column)
                sums = fma(spread(projected, row, direction), weights, sums)
            store(readouts, row, column, sums)


def _steps(axis: LogAxis, nodes: int) -> tuple[Steps, Array]:
    """The steps between the nodes, and −2 log of the prior probability of a step at each node."""
    edges = axis.even((nodes - 1) * STEPS + 1)
    near, far = PRIORS["distance_knees"]
    tail = np.log((edges + far) / (edges + near))  # the prior's integral from each edge on
    nearest, usual = PRIORS["near_knees"]
    prior = -np.diff(tail) * (edges[1:] + nearest) / (edges[1:] + usual)
    node_prior = np.interp(np.linspace(0, 1, nodes), np.linspace(0, 1, len(prior)), prior)

    # In the power of distance by which lines grow, each node is the same factor beyond the one before.
    ratio = (1 + axis.limit / axis.knee) ** (GROWTH / (nodes - 1))
    from_powers = np.linalg.inv(np.vander(ratio ** np.arange(STENCIL)))
    within, outside = 1 + (np.arange(STEPS) + 0.5) / STEPS, np.array([-1, STENCIL])
    cubic, onward = (as_input(np.vander(ratio**places, STENCIL) @ from_powers) for places in (within, outside))

    starts, lengths, per_metre, costs = (
        as_input(each.reshape(-1, STEPS))
        for each in (edges[:-1], np.diff(edges), 1 / np.diff(edges), -2 * np.log(prior))
    )
    steps = Steps(starts, lengths, per_metre, costs, -2 * np.log(tail[-1]), float(edges[-1]), cubic, onward)
    return steps, (-2 * np.log(node_prior)).astype(np.float32)
