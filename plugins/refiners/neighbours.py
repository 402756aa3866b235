"""Weighted means over the neighbours that look like the same surface."""

from typing import NamedTuple

import numpy as np

from ader_stream.toolkit import Array, inlined, kernel
from ader_stream.toolkit.lanes import LANES, fma, load, splat, spread, store


class Looks(NamedTuple):
    """What tells surfaces apart, (frame, trait, pixel). A pixel that may not be pooled has an infinite trait."""

    traits: Array
    sought: Array  # the traits that a pixel looks for in its neighbours: as a rule its own
    strictness: Array  # 1 / the variance that a neighbour's trait may have about those


class Weighing(NamedTuple):
    """A neighbour's weight is 1 up to a misfit of `alike`, summed over the traits, and 0 from `unlike` on."""

    frames: int  # to either side
    pixels: int
    alike: float
    unlike: float
    levelling: float  # from 0 to 1: how far weights are tilted to centre them, so that a slope biases nothing


@kernel
def pooled_means(looks: Looks, values: Array, first: int, end: int, weighing: Weighing) -> tuple[Array, Array, Array]:
    """For the frames from `first` to `end`: the means of `values` (frame × pixel, padded), and what they are worth.

    The worth is the number of pixels, and of rows of the slit, that a plain mean with as little noise would have.
    """
    frames, _, pixels = looks.traits.shape
    across = 2 * weighing.pixels + 1
    means = np.zeros(((end - first) * pixels, values.shape[1]), np.float32)
    counts, rows = np.zeros(len(means), np.float32), np.zeros(len(means), np.float32)
    weights = np.zeros(((2 * weighing.frames + 1) * across, pixels), np.float32)
    row_sums, tilt = np.empty((across, pixels), np.float32), np.empty((across, pixels), np.float32)
    for frame in range(first, end):
        low, high = max(frame - weighing.frames, 0), min(frame + weighing.frames + 1, frames)
        for other in range(low, high):
            for step in range(across):
                _weigh(looks, frame, other, step - weighing.pixels, weighing, weights[(other - low) * across + step])
        used = weights[: (high - low) * across]
        out = slice((frame - first) * pixels, (frame - first + 1) * pixels)
        _normalise(used, weighing, row_sums, tilt, counts[out], rows[out])
        for pixel in range(pixels):
            _add_up(used, values, low, pixel, weighing.pixels, means, out.start + pixel)
    return means, counts, rows


@inlined
def _weigh(looks: Looks, frame: int, other: int, offset: int, weighing: Weighing, weights: Array) -> None:
    """The weight that each pixel of `frame` gives to the one `offset` further along the slit in `other`."""
    first, end = max(-offset, 0), min(len(weights) - offset, len(weights))
    weights[:] = 0
    if end <= first:
        return
    misfits = weights[first:end]
    for trait in range(looks.traits.shape[1]):
        sought, strictness = looks.sought[frame, trait, first:end], looks.strictness[frame, trait, first:end]
        theirs = looks.traits[other, trait, first + offset : end + offset]
        for pixel in range(len(misfits)):
            misfits[pixel] += (theirs[pixel] - sought[pixel]) ** 2 * strictness[pixel]
    unlike, fade = np.float32(weighing.unlike), np.float32(1 / (weighing.unlike - weighing.alike))
    for pixel in range(len(misfits)):
        weight = (unlike - misfits[pixel]) * fade
        misfits[pixel] = min(weight, np.float32(1)) if weight > 0 else np.float32(0)


@inlined
def _normalise(weights: Array, weighing: Weighing, row_sums: Array, tilt: Array, counts: Array, rows: Array) -> None:
    """Scale the weights (neighbour, pixel) to a sum of one, and to a centre on the pixel's own row."""
    across, pixels = row_sums.shape
    row_sums[:] = 0
    for neighbour in range(len(weights)):
        sums, some = row_sums[neighbour % across], weights[neighbour]
        for pixel in range(pixels):
            sums[pixel] += some[pixel]

    for pixel in range(pixels):
        whole, centre, variance = np.float32(1e-9), np.float32(0), np.float32(0)
        for step in range(across):
            offset = np.float32(step - weighing.pixels)
            whole += row_sums[step, pixel]
            centre += row_sums[step, pixel] * offset
            variance += row_sums[step, pixel] * offset**2
        centre /= whole
        # As in a straight line fitted through the rows, which a few rows cannot fix.
        slope = np.float32(weighing.levelling) * centre / (variance / whole - centre**2 + np.float32(1))
        squares = np.float32(1e-9)
        for step in range(across):
            tilt[step, pixel] = (1 - slope * (np.float32(step - weighing.pixels) - centre)) / whole
            squares += (tilt[step, pixel] * row_sums[step, pixel]) ** 2
        rows[pixel] = 1 / squares

    counts[:] = 1e-9
    for neighbour in range(len(weights)):
        factors, some = tilt[neighbour % across], weights[neighbour]
        for pixel in range(pixels):
            some[pixel] *= factors[pixel]
            counts[pixel] += some[pixel] ** 2
    for pixel in range(pixels):
        counts[pixel] = 1 / counts[pixel]


@inlined
def _add_up(weights: Array, values: Array, low: int, pixel: int, reach: int, means: Array, out: int) -> None:
    pixels, across = weights.shape[1], 2 * reach + 1
    first, end = max(reach - pixel, 0), min(pixels + reach - pixel, across)
    for column in range(0, values.shape[1], LANES):
        total = splat(0.0)
        for frame in range(len(weights) // across):
            start = (low + frame) * pixels + pixel - reach
            part = splat(0.0)
            for step in range(first, end):
                part = fma(spread(weights, frame * across + step, pixel), load(values, start + step, column), part)
            total = fma(part, splat(1.0), total)
        store(means, out, column, total)
