"""A first guess for the whole model: a grey surface, for which it is linear at each distance."""

import numpy as np

from ader_stream.toolkit import Array, kernel

from .bounded import bounded_step, dot


@kernel
def fit_grey(contrast: Array, columns: Array, normals: Array, limits: Array) -> tuple[Array, Array]:
    """Each spectrum's best node, and the weights of that node's `columns` (node, column, band) within `limits`."""
    size = columns.shape[1]
    best, weights = np.zeros(len(contrast), np.int64), np.zeros((len(contrast), size))
    slope, damping, step = np.empty(size), np.ones(size), np.empty((1, size))
    held = np.empty(size, np.int64)
    scratch = np.empty((size, size)), np.empty((2, size), np.int64), np.empty((2, size))
    for pixel in range(len(contrast)):
        most = -np.inf
        held[:] = 0
        for node in range(len(columns)):
            for column in range(size):
                slope[column] = dot(columns[node], column, contrast, pixel, 0, contrast.shape[1])
            bounded_step(normals[node], slope, damping, (0, 0), limits, held, step, scratch)
            explained = 0.0
            for column in range(size):
                explained += step[0, column] * (2 * slope[column] - dot(normals[node], column, step, 0, 0, size))
            if explained > most:
                most, best[pixel], weights[pixel] = explained, node, step[0]
    return best, weights
