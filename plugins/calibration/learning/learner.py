"""Goes on learning the parameters that all pixels share: from the spectra of new surfaces, and from the ground.

What it finds is a change from the warm-up's model. A change that adds the same to every spectrum is taken off the
radiance. The ranger corrects its distances for the rest.
"""

import numpy as np

from ader_stream import Block, Scan
from ader_stream.toolkit import EPOCH, Array, Ground, Results, Revision

from ...retrieval.algebra import Gaussian
from ...retrieval.shared_errors import SharedErrors, shared_errors_of
from ...retrieval.shared_fit.new_spectra import MEAN_NOISE, groups_of, novelty, signatures, updated_by_spectra
from ...retrieval.shared_fit.surfaces import Surfaces
from ...retrieval.shared_state import DRIFT_STD, LEARNED, MODES, is_additive, unknown_count
from ..ground import find_ground, known_fields
from ..parameters import Air
from ..tiles import FEWEST_TILES, TILE_NOISE, Tiles
from .ground_check import GroundPatches, ground_patches, updated_by_ground

POINTS_PER_EPOCH, MOST_POINTS = 150, 1200  # tiles are remembered, to find the ground among
MOST_SEEN = 200  # groups of spectra, likewise
EARLY_EPOCHS, LATER_STEP = 8, 2  # Each of the first epochs is learned from, and then one in so many: less is new.


def is_due(block: Block) -> bool:
    """Whether to learn from this epoch's sample."""
    epoch = int(block.frames[0] // EPOCH)
    return epoch < EARLY_EPOCHS or epoch % LATER_STEP == 0


class Learner:
    """For the `scan` as the warm-up left it, and what that found of the `air`."""

    def __init__(self, scan: Scan, air: Air | None) -> None:
        model = scan.model
        self.air, self.first_air_std = len(model.state) - 1, scan.weather.temperature_std
        self.first_change, self.first_ground = np.zeros(unknown_count(scan)), np.array([np.nan])
        if air is not None and air.layer is not None:
            self.first_change[: self.air + 1][model.LAYER], self.first_ground = air.layer, np.array(air.ground)

        self.additive = np.pad(is_additive(model), (0, len(self.first_change) - len(model.state)))
        self.patterns = model.air_jacobian()[self.additive[: self.air + 1]]

    def offsets(self, block: Block) -> Array:
        """(frame, band): what to take off the radiance."""
        offsets = [{"offsets": self._change(each)[self.additive] @ self.patterns} for each in block.revisions]
        return Block(block.frames, block.radiance, revisions=(offsets[0], offsets[1])).revised("offsets", 0.0)

    def air_change(self, block: Block) -> tuple[Array, Array]:
        """For each frame, in K: by how much the air is warmer than the warm-up found, and the uncertainty of that."""
        return block.revised("change", self.first_change)[:, self.air], block.revised("air_std", self.first_air_std)

    def state(self, block: Block) -> Results:
        """The arrays of `SharedState`. The older revision's covariance holds until the newer is fully in force."""
        older, newer = block.revisions
        frames, unknowns = len(block.frames), len(self.first_change)
        change = block.revised("change", self.first_change)
        return {
            LEARNED: change[:, : self.air + 1],
            "state_change": change * ~self.additive,
            "state_modes": np.broadcast_to(older.get("modes", np.float32(np.nan)), (frames, MODES, unknowns)),
            "ground": np.tile(np.array(Ground(*newer.get("ground", self.first_ground))), (frames, 1)),
        }

    def applied(self, tiles: Tiles, block: Block) -> Array:
        """What has been taken off the tiles' means, in the likelihood's directions."""
        errors = shared_errors_of(tiles.likelihood)
        if errors.unknowns != len(self.first_change):
            return np.zeros(tiles.likelihood.rank)
        return np.asarray(self._in_force(block) * self.additive @ errors.jacobians[0, 0])

    def revise(self, tiles: Tiles, earlier: Revision, block: Block) -> Revision:
        errors, chosen = shared_errors_of(tiles.likelihood), tiles.surfaces
        # Another calibration may have brought an atmosphere or a covariance of its own.
        if len(chosen) < FEWEST_TILES or errors.covariance.shape != 2 * self.first_change.shape:
            return {}
        in_force, epoch = self._in_force(block), int(block.frames[0] // EPOCH)
        drift_std = _drift_std(block)
        means, positions, change = tiles.means[chosen], tiles.positions[chosen], in_force * ~self.additive

        surfaces = Surfaces(
            errors, means, positions, change, Ground(*earlier.get("ground", self.first_ground)), TILE_NOISE
        )
        points = np.column_stack([positions, surfaces.distances, surfaces.emission])[
            :: 1 + len(chosen) // POINTS_PER_EPOCH
        ]
        points = np.vstack([earlier.get("points", points[:0]), points])[-MOST_POINTS:]
        ground = find_ground(*points.T)
        surfaces = Surfaces(errors, means, positions, change, ground, TILE_NOISE, surfaces.found)

        from_spectra, seen = self._from_spectra(errors, surfaces, ground, earlier, block)
        patches = ground_patches(surfaces, ground, in_force, epoch, drift_std)
        if "patch_epochs" in earlier:
            patches = GroundPatches(*(earlier[f"patch_{name}"] for name in GroundPatches._fields)).joined(patches)
        # The ground is weighed afresh each time, since later patches show which of the earlier ones were outliers.
        posterior = updated_by_ground(from_spectra, patches, ground, self.air)
        return {
            "change": posterior.mean,
            "modes": errors.leading_modes(posterior.covariance),
            "air_std": np.array(min(posterior.stds[self.air], self.first_air_std)),
            "ground": np.array(known_fields(ground)),
            "points": points,
            "seen": seen,
            "spectra_mean": from_spectra.mean,
            "spectra_covariance": from_spectra.covariance,
        } | {f"patch_{name}": values for name, values in patches._asdict().items()}

    def _from_spectra(
        self, errors: SharedErrors, tiles: Surfaces, ground: Ground, earlier: Revision, block: Block
    ) -> tuple[Gaussian, Array]:
        """The posterior from all spectra so far, and the signatures of those that it has seen."""
        prior = Gaussian(
            earlier.get("spectra_mean", self.first_change), earlier.get("spectra_covariance", errors.covariance)
        )
        seen = earlier.get("seen", signatures(tiles)[:0])
        if not (members := groups_of(tiles)):
            return prior, seen
        in_force = self._in_force(block)
        means, positions = (
            np.array([values[each].mean(axis=0) for each in members]) for values in (tiles.means, tiles.positions)
        )
        groups = Surfaces(errors, means, positions, in_force * ~self.additive, ground, MEAN_NOISE)
        # The first epoch's spectra are in the warm-up's posterior already.
        weights = novelty(signatures(groups), seen) * (block.frames[0] >= EPOCH)
        drift_std = _drift_std(block)
        posterior = updated_by_spectra(prior, errors, groups, weights, in_force * self.additive, drift_std)
        return posterior, np.vstack([seen, signatures(groups)])[-MOST_SEEN:]

    def _change(self, revision: Revision) -> Array:
        return revision.get("change", self.first_change)

    def _in_force(self, block: Block) -> Array:
        return np.asarray(block.revised("change", self.first_change).mean(axis=0))


def _drift_std(block: Block) -> float:
    """In K. A missing frame has none."""
    stds = block[DRIFT_STD]
    return float(stds[np.isfinite(stds)].mean())
