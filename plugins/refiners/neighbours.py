"""Weighted means over the neighbours that look like the same surface. A vector holds 16 pixels of one frame."""

from typing import Any, NamedTuple

import numpy as np

from ader_stream.toolkit import Array, inlined, kernel
from ader_stream.toolkit.lanes import LANES, aligned, fma, higher, load, lower, padded, splat, spread, store


class Guide(NamedTuple):
    """What tells surfaces apart, (feature, frame, pixel). A pixel that may not be pooled has an infinite feature."""

    features: Array
    sought: Array  # the features that a pixel looks for in its neighbours: as a rule its own
    strictness: Array  # 1 / the variance that a neighbour's feature may have about those


class Weighing(NamedTuple):
    """A neighbour's weight is 1 up to a χ² of `alike`, summed over the features, and 0 from `unlike` on."""

    frames: int  # to either side
    pixels: int
    alike: float
    unlike: float
    levelling: float  # from 0 to 1: how far weights are tilted to centre them, so that a slope biases nothing


class _Window(NamedTuple):
    """One pixel's neighbours: from the `corner` row of the values on, some steps along the slit in each frame."""

    corner: int
    frames: int
    pixels: int  # in a frame of the values
    across: int  # steps in a frame of the weights
    first_step: int
    end_step: int


class _Pooled(NamedTuple):
    means: Array  # (frame × pixel, value)
    counts: Array  # (frame, pixel)
    rows: Array
    wanted: Array


def pooled_means(
    guide: Guide, values: Array, first: int, end: int, weighing: Weighing, wanted: Array | None = None
) -> tuple[Array, Array, Array]:
    """For the frames from `first` to `end`: the means of `values` (frame × pixel, value), and what they are worth.

    The means are padded. The worth is the number of pixels, and of rows of the slit, that a plain mean with as little
    noise would have. Only the `wanted` means (frame, pixel) are computed: by default all.
    """
    features, frames, pixels = guide.features.shape
    sought, strictness = (padded(each.reshape(-1, pixels)) for each in (guide.sought, guide.strictness))
    # Past the slit's ends, nothing looks like anything.
    offered = np.full((features * frames, sought.shape[1] + 2 * weighing.pixels), np.inf, np.float32)
    offered[:, weighing.pixels : weighing.pixels + pixels] = guide.features.reshape(-1, pixels)

    values, across = padded(values), 2 * weighing.pixels + 1
    wanted = np.ones((end - first, pixels), bool) if wanted is None else wanted
    counts, rows = aligned(2, end - first, sought.shape[1])
    out = _Pooled(aligned((end - first) * pixels, values.shape[1]), counts, rows, wanted)
    weights, row_sums = aligned((2 * weighing.frames + 1) * across, LANES), aligned(across, LANES)
    _pool(Guide(offered, sought, strictness), values, frames, first, weighing, weights, row_sums, out)
    return out.means, out.counts[:, :pixels].ravel(), out.rows[:, :pixels].ravel()


@kernel
def _pool(
    guide: Guide, values: Array, frames: int, first: int, weighing: Weighing, weights: Array, sums: Array, out: _Pooled
) -> None:
    pixels, across = len(values) // frames, len(sums)
    for left in range(0, pixels, LANES):
        for frame in range(first, first + len(out.counts)):
            low, high = max(frame - weighing.frames, 0), min(frame + weighing.frames + 1, frames)
            for step in range(across):
                row_sum = splat(0.0)
                for other in range(low, high):
                    weight = _weigh(guide, frames, frame, left, other, step, weighing)
                    store(weights, (other - low) * across + step, 0, weight)
                    row_sum = fma(weight, splat(1.0), row_sum)
                store(sums, step, 0, row_sum)
            counts, rows = _normalise(weights, high - low, sums, weighing)
            store(out.counts, frame - first, left, counts)
            store(out.rows, frame - first, left, rows)
            for pixel in range(left, min(left + LANES, pixels)):
                if out.wanted[frame - first, pixel]:
                    first_step, end_step = (
                        max(weighing.pixels - pixel, 0),
                        min(pixels + weighing.pixels - pixel, across),
                    )
                    window = _Window(
                        low * pixels + pixel - weighing.pixels, high - low, pixels, across, first_step, end_step
                    )
                    _add_up(weights, pixel - left, window, values, out.means, (frame - first) * pixels + pixel)


@inlined
def _weigh(guide: Guide, frames: int, frame: int, left: int, other: int, step: int, weighing: Weighing) -> Any:
    """The weight that the pixels from `left` on in `frame` give to their neighbours of that `step` in `other`."""
    chi2 = splat(0.0)
    for row in range(0, len(guide.features), frames):
        gap = load(guide.features, row + other, left + step) - load(guide.sought, row + frame, left)
        chi2 = fma(gap * gap, load(guide.strictness, row + frame, left), chi2)
    weight = (splat(weighing.unlike) - chi2) * splat(1 / (weighing.unlike - weighing.alike))
    return lower(higher(weight, splat(0.0)), splat(1.0))


@inlined
def _normalise(weights: Array, frames: int, row_sums: Array, weighing: Weighing) -> tuple[Any, Any]:
    """Scale the weights to a sum of one, and to a centre on the pixel's own row. Returns what they are worth."""
    one, tiny = splat(1.0), splat(1e-9)
    whole, centre, variance = tiny, splat(0.0), splat(0.0)
    for step in range(len(row_sums)):
        offset, row_sum = splat(step - weighing.pixels), load(row_sums, step, 0)
        whole = fma(row_sum, one, whole)
        centre = fma(row_sum, offset, centre)
        variance = fma(row_sum, offset * offset, variance)
    share = one / whole
    centre *= share
    # As in a straight line fitted through the rows, which a few rows cannot fix.
    slope = splat(weighing.levelling) * centre / (variance * share - centre * centre + one)

    squares, row_squares = tiny, tiny
    for step in range(len(row_sums)):
        tilt = (one - slope * (splat(step - weighing.pixels) - centre)) * share
        row_weight = tilt * load(row_sums, step, 0)
        row_squares = fma(row_weight, row_weight, row_squares)
        for neighbour in range(step, frames * len(row_sums), len(row_sums)):
            weight = load(weights, neighbour, 0) * tilt
            store(weights, neighbour, 0, weight)
            squares = fma(weight, weight, squares)
    return one / squares, one / row_squares


@inlined
def _add_up(weights: Array, lane: int, window: _Window, values: Array, means: Array, own: int) -> None:
    """Fill the row `own` of the means."""
    # Three columns at once hide the time that each sum takes. Past the last, one is simply done again.
    last = values.shape[1] - LANES
    for first in range(0, values.shape[1], 3 * LANES):
        second, third = min(first + LANES, last), min(first + 2 * LANES, last)
        s1 = s2 = s3 = splat(0.0)
        for frame in range(window.frames):
            for step in range(window.first_step, window.end_step):
                weight = spread(weights, frame * window.across + step, lane)
                theirs = window.corner + frame * window.pixels + step
                s1 = fma(weight, load(values, theirs, first), s1)
                s2 = fma(weight, load(values, theirs, second), s2)
                s3 = fma(weight, load(values, theirs, third), s3)
        store(means, own, first, s1)
        store(means, own, second, s2)
        store(means, own, third, s3)
