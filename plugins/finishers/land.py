"""Fits the ground, the things on it and the shared parameters to one strip's patches, in turns."""

from dataclasses import replace

import numpy as np

from ader_stream.toolkit import Array, Ground

from ..retrieval.algebra import Gaussian
from .common import PRIORS, depth_per_log, group_means, student, to_depth, to_distance
from .ground import RELIEF, Sheet
from .joint import Joint
from .level import find_level, near_level
from .measurements import Measurements, Rays
from .outlines import Outlines
from .patch_errors import SHARES, PatchErrors
from .placing import Placing
from .ray_heights import over_profile
from .strip import Strip
from .things import SurfaceDepths, first_guess, sort_out

ROUNDS = 4
SHORTEST_RAY = 3.0  # m: a noisy depth can be less than none
KNOWN_HORIZON = 0.001  # rad: how well a tripod's pitch is read
THING_RELIEF = PRIORS["thing_relief"]
# Times the usual variance: what is rougher is no ground. With no horizon in view, walls can pass for a steep plane.
ROUGHEST, ROUGHEST_WITHOUT_HORIZON = 36.0, 16.0
STANDING = 0.3  # A thing whose offset from the ground is less than this stands on it.
FEWEST_ON_GROUND = 8  # patches with a spectrum
LEAST_SCATTER = 0.01  # in depth, of the patches of one surface
MATERIAL_MARGIN = 1.5  # on a surface's variance, when it is judged by itself


class Land:
    """Each array's first axis is the patch. Where no ground is found, `sheet` is None and the spectra stand alone."""

    def __init__(self, strip: Strip, change: Array, pitch: float | None, seek_ground: bool) -> None:
        self.strip, self.patches, self.segments = strip, strip.patches, strip.patches.segments
        self.ranged, self.ranged_for, self.change = strip.ranged(change), change, change
        self.depths = strip.medians(self.ranged)
        first = strip.measured(self.ranged, Rays(self.depths, np.zeros(len(self.depths)), Ground(0.0)))
        rows, sizes = strip.rows, self.patches.recorded
        of_shared = np.sum(first.gradients @ strip.errors.covariance * first.gradients, axis=1)
        stds = np.sqrt(first.material_stds**2 + first.noise_stds**2 / np.maximum(sizes, 1) + of_shared)
        found = self.patches.places[rows], self.depths[rows], stds[rows], np.sqrt(sizes[rows])
        self.view, level = find_level(strip.view, *found, pitch) if seek_ground else (strip.view, None)
        self.places = self.view.places(self.patches.places)

        self.outlines = Outlines(self.patches.segment_picture(), self.view)
        self.shiny = self._surface_means(strip.for_all(self.ranged.shiny), self.patches.sizes) > 0.5
        self.things = first_guess(self.outlines, self.shiny)
        self.odd_patches, self.odd_materials = np.zeros(len(self.depths)), np.zeros(self.outlines.count)
        self.roughness = 1.0
        self.sheet, likely_ground = None, np.ones(len(sizes), bool)
        if level is not None:
            horizon_std = RELIEF["horizon"] if pitch is None else KNOWN_HORIZON
            self.sheet = Sheet(level, horizon_std, float(self.places[:, 0].mean()))
            likely_ground = near_level(level, self.places, self.depths, stds)
        self.ground_contrast = float(np.average(first.emission, weights=sizes * likely_ground + 1e-9))
        self._place()

    def rays(self, depths: Array) -> Rays:
        """That end at those depths, or on the ground."""
        if self.sheet is None:
            return Rays(depths, np.zeros(len(depths)), Ground(self.ground_contrast))
        level, distances = self.sheet.level, self.sheet.distances(self.places)
        depths = np.where(self.placing.on_ground, to_depth(distances), depths)
        is_ground = self.things.is_ground[self.segments]
        on_profile = is_ground & (self.strip.unmeasured == 0)
        lengths = np.maximum(to_distance(depths), SHORTEST_RAY)
        off_sheet = over_profile(level, level.dips(self.places), lengths, is_ground, on_profile)
        feet = self.things.feet[self.segments]
        of_standing = (
            1 / self.sheet.distances(self.things.feet)[self.segments] - (feet[:, 1] - self.places[:, 1]) / level.height
        )
        inverse = np.select([self.placing.on_ground, self.placing.placed], [1 / distances, of_standing], off_sheet)
        return Rays(depths, inverse, Ground(self.ground_contrast, 0.0, 1.0))

    def range_again(self, change: Array) -> None:
        self.ranged, self.ranged_for, self.change = self.strip.ranged(change, self.rays(self.depths)), change, change

    def fit(self, shared: Gaussian) -> Gaussian:
        """Returns the shared parameters' posterior."""
        self.range_again(shared.mean)
        for number in range(ROUNDS):
            measured, errors = self.measured()
            joint = self.solve(measured, errors, shared)
            if joint is None or self.sheet is None:
                return shared
            self.change, rows = joint.change, self.placing.measured
            if number:  # At first, things that were taken for ground would pass for roughness.
                self.roughness = joint.roughness(self.roughness)
                self.odd_patches[rows] = joint.odd_patches(self.odd_patches[rows])
                self.odd_materials = joint.odd_materials(
                    self.segments[rows], measured.material_stds[rows], self.odd_materials
                )
            if self.roughness > (ROUGHEST if self.sheet.level.horizon > 0 else ROUGHEST_WITHOUT_HORIZON):
                self.sheet, self.depths = None, self.strip.medians(self.ranged)
                self._place()
                return shared
            corrected = measured.depths - measured.gradients @ (self.change - self.ranged_for)
            self.depths = np.where(self.placing.placed, self.depths, self.pooled(corrected, errors)[0])
            self.things = sort_out(self.outlines, self._surface_depths(corrected, errors), self.sheet, self.things)
            self._place()
        assert joint is not None
        return joint.shared_posterior()

    def measured(self) -> tuple[Measurements, PatchErrors]:
        strip = self.strip
        measured = strip.measured(self.ranged, self.rays(np.clip(self.depths, to_depth(np.array(SHORTEST_RAY)), None)))
        return measured, PatchErrors(self.patches, self.places, measured, strip.unmeasured, strip.conditions)

    def solve(self, measured: Measurements, errors: PatchErrors, shared: Gaussian) -> Joint | None:
        """One Gauss–Newton step, which moves the sheet and the placed depths."""
        if self.sheet is None:
            return None
        placing, rows, sheet = self.placing, self.placing.measured, self.sheet.next_prior(self.roughness)
        reliefs, odd_errors = self.reliefs(measured.depths, errors)
        oddness, material_stds = self.odd_materials[self.segments], measured.material_stds
        real = self._crest_shares(material_stds)[self.segments] * placing.on_ground
        prior, per_log = placing.prior(sheet, self.sheet, reliefs, real * oddness * material_stds**2)
        covariance = errors.covariance(rows, (1 - real) * oddness) + np.diag(odd_errors[rows])

        gradients = measured.gradients[rows]
        depths = measured.depths[rows] - gradients @ (self.change - self.ranged_for)
        if shared.covariance.any():
            gradients = self._instruments(sheet)[rows] * per_log[: len(rows), None]
        joint = Joint(prior, depths + gradients @ (self.change - shared.mean), covariance, gradients, shared)
        self.sheet = replace(sheet, anchors=placing.anchors[: len(rows)], weights=per_log[: len(rows)] * joint.weights)
        self.depths[placing.rows] = joint.depths
        return joint

    def reliefs(self, depths: Array, errors: PatchErrors) -> tuple[Array, Array]:
        """The variance of each patch's depth about its ground or its thing, and that of an outlier's further error."""
        per_log = depth_per_log(to_distance(self.depths))
        least = np.where(
            self.things.is_ground[self.segments], THING_RELIEF["hillside"], THING_RELIEF["upright"] * per_log
        )
        variances = least**2 + self._scatter(depths, errors)[self.segments]
        if self.sheet is not None:
            of_ground = RELIEF["tufts"] ** 2 * self.roughness + self.sheet.jumps(self.places) ** 2 / 2
            variances = np.where(self.placing.on_ground, of_ground * per_log**2, variances)
        # An outlier lies off the ground, or is wrongly measured, in proportion to how much each may be.
        real = variances / (variances + errors.independent + SHARES["surface"] * errors.measured.material_stds**2)
        return variances + real * self.odd_patches, (1 - real) * self.odd_patches

    def pooled(self, depths: Array, errors: PatchErrors) -> tuple[Array, Array]:
        """Each patch drawn towards its surface's mean as far as its noise allows, and the variance of that noise."""
        noise, reliefs = errors.within_surface + LEAST_SCATTER**2, self.reliefs(depths, errors)[0]
        means, kept = self._surface_means(depths, 1 / noise)[self.segments], reliefs / (reliefs + noise)
        of_mean = 1 / np.bincount(self.segments, 1 / noise)[self.segments]
        return means + kept * (depths - means), kept * noise + (1 - kept) * of_mean

    def _place(self) -> None:
        """Gives up the ground if hardly anything lies on it."""
        have_spectra = self.strip.unmeasured == 0
        self.placing = Placing(self.segments, self.places, have_spectra, self.things, self.sheet)
        if self.sheet is not None and np.sum(self.placing.on_ground & have_spectra) < FEWEST_ON_GROUND:
            self.sheet = None
            self._place()

    def _crest_shares(self, material_stds: Array) -> Array:
        """(surface,): the probability that one which the others predict badly truly lies past a crest."""
        crests, weights = PRIORS["crests"], self.patches.recorded + 1e-9
        variances = self._surface_means(material_stds, weights) ** 2 + 1e-9
        misses = np.sqrt(self.odd_materials * variances)
        of_crest = crests["anywhere"] * student(misses, crests["jump"] ** 2 + variances)
        return np.asarray(
            of_crest / (of_crest + student(misses, (SHARES["surface"] + SHARES["look_alike"]) * variances))
        )

    def _instruments(self, sheet: Sheet) -> Array:
        """The gradients of the log of distance, at distances that owe nothing to the relief.

        They serve as instrumental variables. With the true gradients, the fit would favour whatever flattens the land.
        """
        depths, placing = self._surface_means(self.depths, self.patches.sizes)[self.segments], self.placing
        standing = np.abs(placing.offsets) < STANDING
        depths[placing.rows[standing]] = to_depth(sheet.level_distances(placing.anchors[standing]))
        inverse = sheet.level.dips(self.places) / sheet.level.height
        rays = Rays(depths, inverse, Ground(self.ground_contrast, 0.0, 1.0))
        return np.asarray(
            self.strip.measured(self.ranged, rays).gradients / depth_per_log(to_distance(depths))[:, None]
        )

    def _scatter(self, depths: Array, errors: PatchErrors) -> Array:
        """(surface,): the variance of its patches' depths that is clearly more than their noise."""
        weights = 1 / (errors.within_surface + LEAST_SCATTER**2)
        departures = depths - self._surface_means(depths, weights)[self.segments]
        freedom = np.bincount(self.segments[self.strip.rows], minlength=self.outlines.count)
        excess = np.bincount(self.segments, weights * departures**2) - freedom - np.sqrt(2 * freedom)
        return np.asarray(np.maximum(excess, 0) / np.bincount(self.segments, weights))

    def _surface_depths(self, depths: Array, errors: PatchErrors) -> SurfaceDepths:
        assert self.sheet is not None
        segments, weights = self.segments, 1 / (errors.within_surface + THING_RELIEF["upright"] ** 2)
        on_ground = to_depth(self.sheet.distances(self.places))
        means, ground_means = (self._surface_means(each, weights) for each in (depths, on_ground))
        shape = on_ground - ground_means[segments]
        information = np.bincount(segments, weights * shape**2) + 1e-9
        slopes = np.bincount(segments, weights * shape * (depths - means[segments])) / information

        shares = MATERIAL_MARGIN * (SHARES["surface"] + SHARES["look_alike"]) + self.odd_materials / 2
        variances = shares * self._surface_means(errors.measured.material_stds, weights) ** 2 + 1 / np.bincount(
            segments, weights
        )
        places = np.transpose([self._surface_means(each, self.patches.sizes) for each in self.places.T])
        # Patches of one row share their stripes, so a slope is about half as sure as their number suggests.
        return SurfaceDepths(means, variances, ground_means, slopes, 2 / information, self.shiny, places)

    def _surface_means(self, values: Array, weights: Array) -> Array:
        return group_means(self.segments, values, self.outlines.count, weights)
