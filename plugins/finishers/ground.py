"""The ground as a Gaussian process: the log of its distance is that of a level plane, plus relief.

Relief counts in the log, so that it does not depend on the scene's scale. Otherwise it would shrink the scene.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ader_stream.toolkit import Array

from .common import PRIORS
from .level import LEAST_DIP, Level

RELIEF, CREST_ANGLE = PRIORS["relief"], PRIORS["crests"]["angle"]
FLATTEST = 0.6 * LEAST_DIP  # rad: nearer to the horizon, the ground is taken to lie as far as it does here
LARGEST_JUMP = 0.5  # in the log of distance
SMOOTHEST_CRESTS = 0.25  # of the usual roughness: a smoother fit to near ground says little about far crests
USUAL_DIP = 0.1  # rad: about which the ground may bend
LONGEST_MOVE = 0.01  # rad: of the horizon in one step, over which its effect is linear


@dataclass(frozen=True, eq=False)
class Sheet:
    """The prior, and once it has `anchors` and their `weights`, the posterior mean. Places are (place, 2), in rad."""

    level: Level
    horizon_std: float
    middle: float
    """The azimuth at which the horizon is given."""
    roughness: float = 1.0
    """The relief's variance, as a multiple of the usual."""
    anchors: Array = field(default_factory=lambda: np.zeros((0, 2)))
    weights: Array = field(default_factory=lambda: np.zeros(0))

    def level_distances(self, places: Array) -> Array:
        return self.level.height / self._dips(places)

    def distances(self, places: Array) -> Array:
        """One fit asks again and again for the same places, so they are remembered."""
        if (key := places.tobytes()) not in self._remembered:
            self._remembered[key] = self._distances(places)
        return self._remembered[key].copy()

    @cached_property
    def _remembered(self) -> dict[bytes, Array]:
        return {}

    def _distances(self, places: Array) -> Array:
        of_level = self.level_modes(places) @ (self.weights @ self.level_modes(self.anchors))
        of_relief = self.relief_covariance(places, self.anchors) @ self.weights
        return np.asarray(self.level_distances(places) * np.exp(np.clip(of_level + of_relief, -3, 3)))

    def relief_stds(self, places: Array) -> Array:
        return np.asarray(np.sqrt(self.roughness) * RELIEF["angle"] / self._dips(places))

    def relief_covariance(self, places: Array, others: Array) -> Array:
        """Matérn 3/2. On the ground, a step in the log of the dip is as long as the same step in azimuth."""
        along, across = map(np.subtract.outer, self._in_relief_lengths(places), self._in_relief_lengths(others))
        gaps = np.sqrt(3 * (along**2 + across**2))
        return np.asarray((1 + gaps) * np.exp(-gaps) * np.outer(self.relief_stds(places), self.relief_stds(others)))

    def level_modes(self, places: Array) -> Array:
        """(place, 4): of the camera's height, which may be any; the horizon; the roll; and a hollow or a dome."""
        dips = self._dips(places)
        by_roll = RELIEF["roll"] * (places[:, 0] - self.middle) / dips
        by_bend = RELIEF["bend"] * np.log(dips / USUAL_DIP) / dips
        return np.column_stack([np.ones(len(places)), self.horizon_std / dips, by_roll, by_bend])

    def jumps(self, places: Array) -> Array:
        """The standard deviation that crests add to the log of distance, from one surface to the next."""
        squared_angle = CREST_ANGLE**2 * np.sqrt(max(self.roughness, SMOOTHEST_CRESTS))
        return np.minimum(squared_angle / self._dips(places) ** 2, LARGEST_JUMP)

    def fitted_level(self) -> Level:
        """After one Gauss–Newton step."""
        of_height, of_horizon, *_ = self.weights @ self.level_modes(self.anchors)
        move = self.horizon_std * of_horizon
        share = min(LONGEST_MOVE / max(abs(move), 1e-12), 1.0)
        # Where the horizon is held back, the height keeps the ground's usual distance.
        held_back = (1 - share) * move / np.median(self._dips(self.anchors)) if len(self.anchors) else 0.0
        height = self.level.height * np.exp(np.clip(of_height + held_back, -1, 1))
        return Level(float(self.level.horizon + share * move), float(height))

    def next_prior(self, roughness: float) -> "Sheet":
        return replace(
            self, level=self.fitted_level(), roughness=roughness, anchors=np.zeros((0, 2)), weights=np.zeros(0)
        )

    def _in_relief_lengths(self, places: Array) -> Array:
        """(2, place): the log of the dip, and the azimuth. In float32, whose exponential is several times as quick."""
        coordinates = np.array([np.log(self._dips(places)), places[:, 0] - self.middle])
        return np.asarray(coordinates / RELIEF["length"], np.float32)

    def _dips(self, places: Array) -> Array:
        return np.maximum(self.level.dips(places), FLATTEST)
