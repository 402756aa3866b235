"""Cuts a picture into surfaces by its broad colours, by statistical region merging."""

import numpy as np

from ader_stream.toolkit import Array, kernel

LEVEL = 0.05, 0.13, 0.6  # K, and shares of the contrast and of the colours' spread: how their mean varies on a surface
SHAPE = 0.015, 0.008, 0.25  # the same of the colours less their mean
ALIKE = 6.0, 0.72  # the χ² up to which two small regions are one surface, and two large ones
TEXTURE_PIXELS = 300.0  # A region of this size has averaged out half of a surface's texture.
RIM = 0.4  # A pixel that is this much nearer in colour to one neighbour than to the opposite one lies on a rim.
JUMP = 0.03, 2.0  # in depth, and standard deviations on top of that
SMALLEST = 10  # pixels: a smaller region joins the neighbour that is most like it


def segment(colours: Array, usable: Array, depths: Array, depth_stds: Array) -> Array:
    """Each pixel's surface, from 0 on, or −1 where it is not `usable`. `colours` (frame, pixel, colour) are in K.

    No surface reaches across a clear jump in the run's own `depths`.
    """
    colours = _without_rims(np.where(usable[..., None], colours, np.nan).astype(np.float32))
    places = np.arange(usable.size).reshape(usable.shape)
    first, second = (np.r_[places[rows].ravel(), places[:, rows].ravel()] for rows in (np.s_[:-1], np.s_[1:]))
    both = usable.ravel()[first] & usable.ravel()[second]
    jumps = np.abs(depths.ravel()[first] - depths.ravel()[second])
    both &= ~(jumps > JUMP[0] + JUMP[1] * np.minimum(depth_stds.ravel()[first], depth_stds.ravel()[second]))
    first, second, sums = first[both], second[both], colours.reshape(usable.size, -1).astype(float)
    # Sixteen bits tell the steps apart well enough, and sort in linear time.
    steps = np.minimum(2000 * np.sqrt(_pair_chi2s(sums, first, second)), 2**16 - 1).astype(np.uint16)
    order = np.argsort(steps, kind="stable")
    roots = _merge(sums, first[order], second[order])
    labels = np.full(usable.shape, -1)
    labels[usable] = np.unique(roots[usable.ravel()], return_inverse=True)[1]
    return labels


def _without_rims(colours: Array) -> Array:
    """The optics blur an edge. Each pixel beside one gets the colours of its neighbour on the side that rules it."""
    for axis in (0, 1):
        colours = np.moveaxis(colours, axis, 0).copy()
        steps = np.sqrt(np.sum(np.diff(colours, axis=0) ** 2, axis=2))[..., None]
        before, after = steps[:-1], steps[1:]
        nearer = np.where(before < after, colours[:-2], colours[2:])
        colours[1:-1] = np.where(np.minimum(before, after) < RIM * np.maximum(before, after), nearer, colours[1:-1])
        colours = np.moveaxis(colours, 0, axis)
    return np.ascontiguousarray(colours)


@kernel
def _chi2(sums: Array, one: int, size: float, other: int, other_size: float) -> float:
    """Of the difference between two regions' mean colours, from their `sums` (region, colour) and sizes."""
    colours = sums.shape[1]
    level, other_level = sums[one].mean() / size, sums[other].mean() / other_size
    shape_gap, shape, other_shape = 0.0, 0.0, 0.0
    for colour in range(colours):
        own, others = sums[one, colour] / size - level, sums[other, colour] / other_size - other_level
        shape_gap += (own - others) ** 2 / colours
        shape += own**2 / colours
        other_shape += others**2 / colours
    contrast, shape = (abs(level) + abs(other_level)) / 2, np.sqrt(min(shape, other_shape))
    of_level = (level - other_level) ** 2 / (LEVEL[0] + LEVEL[1] * contrast + LEVEL[2] * shape) ** 2
    return float(of_level + shape_gap / (SHAPE[0] + SHAPE[1] * contrast + SHAPE[2] * shape) ** 2)


@kernel
def _pair_chi2s(colours: Array, first: Array, second: Array) -> Array:
    chi2s = np.empty(len(first))
    for pair in range(len(first)):
        chi2s[pair] = _chi2(colours, first[pair], 1.0, second[pair], 1.0)
    return chi2s


@kernel
def _root(parents: Array, pixel: int) -> int:
    while parents[pixel] != pixel:
        parents[pixel] = parents[parents[pixel]]
        pixel = parents[pixel]
    return pixel


@kernel
def _merge(sums: Array, first: Array, second: Array) -> Array:
    """One pixel of each pixel's region, for neighbours in the order of their likeness. It changes the `sums`."""
    parents, sizes = np.arange(len(sums)), np.ones(len(sums))
    for tidying in (False, True):
        for pair in range(len(first)):
            one, other = _root(parents, first[pair]), _root(parents, second[pair])
            if one == other:
                continue
            smaller = min(sizes[one], sizes[other])
            limit = ALIKE[1] + (ALIKE[0] - ALIKE[1]) / (1 + smaller / TEXTURE_PIXELS)
            if (tidying and smaller < SMALLEST) or _chi2(sums, one, sizes[one], other, sizes[other]) < limit:
                parents[other] = one
                sizes[one] += sizes[other]
                for colour in range(sums.shape[1]):
                    sums[one, colour] += sums[other, colour]
    for pixel in range(len(parents)):
        parents[pixel] = _root(parents, pixel)
    return parents
