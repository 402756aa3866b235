"""Selection by the error that `ader predict` gives."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ader_stream import Design, InputError, Selector
from ader_stream.toolkit import Array

from .covariance import Covariance

MOST_EXCHANGED = 40  # bands: among more, one hardly matters
MOST_CANDIDATES = 256  # are searched. The simpler model of `covariance` rules out the rest.
ROUNDS = 4
SHORTLIST = 10  # of the best additions are tried in each band's place, as are its own neighbours
NEIGHBOURS = np.array([-2, -1, 1, 2])
LEAST_GAIN = 1e-3  # in the log of the error, for an exchange and for another round
ROUNDING = 1e-9  # µm

Bands = frozenset[int]
Cost = Callable[[Bands], float]


class Predicted(Selector):
    """Exchanges bands while that lowers the predicted error, with the tolerances and the self-calibration counted.

    It minimises the mean log of the error over the scenes and weathers, so that each counts by its relative error.
    """

    name = "predicted"

    def select(self, design: Design, count: int) -> Array:
        if count > MOST_EXCHANGED or count == len(design.scan.bands):
            return Covariance().select(design, count)
        if len(design.scan.bands) > MOST_CANDIDATES:
            kept = np.sort(Covariance().select(design, MOST_CANDIDATES))
            return np.asarray(kept[self.select(design.only(kept), count)])

        @cache
        def cost(bands: Bands) -> float:
            return float(np.log(design.distance_std(np.array(sorted(bands)))).mean())

        chosen = _start(design, cost, count)
        for _ in range(ROUNDS):
            before = cost(chosen)
            shortlist = _best_additions(design, cost, chosen)[:SHORTLIST]
            for band in sorted(chosen):
                others = chosen - {band}
                trials = np.intersect1d(np.r_[shortlist, band + NEIGHBOURS], _free(design, others)).astype(int)
                best = min((others | {trial} for trial in trials.tolist()), key=cost, default=chosen)
                chosen = best if cost(best) < cost(chosen) - LEAST_GAIN else chosen
            if cost(chosen) > before - LEAST_GAIN:
                break
        return np.array(sorted(chosen))


def _start(design: Design, cost: Cost, count: int) -> Bands:
    """The choice of `covariance`, with the best additions in place of the bands that lie too close."""
    chosen: Bands = frozenset()
    for band in np.sort(Covariance().select(design, count)).tolist():
        chosen |= {band} & set(_free(design, chosen).tolist())
    while len(chosen) < count:
        if not (additions := _best_additions(design, cost, chosen)):
            raise InputError(
                f"No {count} bands were found {1e3 * design.min_gap:g} nm apart. Lower --min-gap or --count."
            )
        chosen |= {additions[0]}
    return chosen


def _best_additions(design: Design, cost: Cost, chosen: Bands) -> list[int]:
    return sorted(_free(design, chosen).tolist(), key=lambda band: cost(chosen | {band}))


def _free(design: Design, chosen: Bands) -> Array:
    """The candidates that may join."""
    centres = design.scan.bands.centres
    gaps = np.abs(centres[:, None] - centres[list(chosen)])
    return np.flatnonzero((gaps > max(design.min_gap - ROUNDING, 0)).all(axis=1))
