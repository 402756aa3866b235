"""Has any selector choose bands that keep a least distance apart, as filters must."""

import numpy as np

from ader_stream.contracts.selectors import Design, Selector
from ader_stream.errors import InputError
from ader_stream.physics import Array

ROUNDING = 1e-9  # µm


def choose_apart(design: Design, method: Selector, count: int) -> Array:
    """The indices of `count` bands whose centres are at least the design's `min_gap` apart, ascending.

    Of a pair that is too close, the more useful band stays, its neighbours are ruled out, and the method chooses again.
    """
    gap = design.min_gap
    centres, candidates = design.scan.bands.centres, np.arange(len(design.scan.bands))
    while len(candidates) >= count:
        chosen = candidates[_choose(design, candidates, method, count)]
        close = np.flatnonzero(np.diff(centres[chosen]) < gap - ROUNDING)
        if not len(close):
            return chosen
        crowded = np.union1d(chosen[close], chosen[close + 1])
        losses = [np.log(design.precision(np.setdiff1d(chosen, band))).mean() for band in crowded]
        for band in crowded[np.argsort(losses)[::-1]]:
            if band in candidates:
                candidates = candidates[
                    (np.abs(centres[candidates] - centres[band]) >= gap - ROUNDING) | (candidates == band)
                ]
    raise InputError(f"No {count} bands were found {1e3 * gap:g} nm apart. Lower --min-gap or --count.")


def _choose(design: Design, candidates: Array, method: Selector, count: int) -> Array:
    if len(candidates) < len(design.scan.bands):
        design = design.only(candidates)
    picked = np.asarray(method.select(design, count))
    chosen = np.intersect1d(picked, np.arange(len(candidates))).astype(int)
    if len(chosen) != count or picked.shape != (count,):
        raise InputError(f"The selector '{method.name}' must return {count} different bands. Choose another --method.")
    return chosen
