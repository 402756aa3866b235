"""Which patches geometry places, and its prior on their depths: the ground, plus a thing's offset, plus relief."""

import numpy as np

from ader_stream.toolkit import Array

from .common import PRIORS, depth_per_log, to_depth
from .ground import Sheet
from .joint import Prior
from .things import Things

UPRIGHT_RELIEF = PRIORS["thing_relief"]["upright"]


class Placing:
    """For patches of some `segments` at some `places`. Those that `have_spectra` come first in `rows`.

    The arrays after `rows` are for those alone.
    """

    def __init__(
        self, segments: Array, places: Array, have_spectra: Array, things: Things, sheet: Sheet | None
    ) -> None:
        ground, has_foot = things.is_ground[segments], np.isfinite(things.offset_variances[segments])
        self.on_ground = ground & (sheet is not None and sheet.level.reaches(places))
        self.placed = self.on_ground | (~ground & has_foot & (sheet is not None))
        self.measured = np.flatnonzero(self.placed & have_spectra)
        self.rows = rows = np.r_[self.measured, np.flatnonzero(self.placed & ~have_spectra)]

        self.segments, lying = segments[rows], self.on_ground[rows]
        self.anchors = np.where(lying[:, None], places[rows], things.feet[self.segments])
        """Where the ground is read for each."""
        self.offsets = np.where(lying, 0, things.offsets[self.segments])
        self._things, self._offset_variances = things.numbers[self.segments], things.offset_variances[self.segments]

    def prior(self, sheet: Sheet, earlier: Sheet, reliefs: Array, crests: Array) -> tuple[Prior, Array]:
        """Linear about the `earlier` fit. In depth, `reliefs` is each patch's own variance, `crests` its surface's.

        Also returns the derivative of each depth with respect to the log of the ground's distance.
        """
        anchors, measured, lying = self.anchors, slice(len(self.measured)), self.on_ground[self.rows]
        at_anchors = earlier.distances(anchors)
        distances = at_anchors * np.exp(self.offsets)
        per_log = depth_per_log(distances)
        means = to_depth(distances) + per_log * np.log(sheet.level_distances(anchors) / at_anchors)

        relief = sheet.relief_covariance(anchors, anchors[measured]) * np.outer(per_log, per_log[measured])
        of_level = sheet.level_modes(anchors) * per_log[:, None]
        covariance = relief + of_level @ of_level[measured].T
        variances = sheet.relief_stds(anchors) ** 2 * per_log**2 + np.sum(of_level**2, axis=1)

        jumps = sheet.jumps(anchors)
        of_surface = np.hypot(per_log * np.where(lying, jumps / np.sqrt(2), UPRIGHT_RELIEF), np.sqrt(crests[self.rows]))
        of_thing = per_log * np.where(lying, 0, np.sqrt(self._offset_variances + jumps**2))
        of_patch = np.sqrt(reliefs[self.rows])
        for stds, groups in ((of_surface, self.segments), (of_thing, self._things), (of_patch, self.rows)):
            covariance += np.outer(stds, stds[measured]) * np.equal.outer(groups, groups[measured])
            variances += stds**2
        return Prior(means, variances, covariance, relief, of_level), per_log
