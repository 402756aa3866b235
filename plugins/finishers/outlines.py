"""The shapes of a picture's surfaces, and how they border on each other."""

import numpy as np

from ader_stream.toolkit import Array

from .common import group_means
from .view import View

BLUR = 2.0  # pixels²: added to the variance of a surface's extent, which says little if it is that small


class Outlines:
    """For `segments` (frame, pixel), which are −1 where there is none. Each array's first axis is the surface."""

    def __init__(self, segments: Array, view: View) -> None:
        segments = view.upright(segments)
        self.count = count = int(segments.max()) + 1
        inside = segments >= 0
        members, (columns, rows) = segments[inside], np.nonzero(inside)
        self.areas = np.bincount(members, minlength=count)

        def variances(values: Array) -> Array:
            return group_means(members, values**2.0, count) - group_means(members, values, count) ** 2 + BLUR

        self.log_aspects = 0.5 * np.log(variances(columns) / variances(rows)) + np.log(view.steps[0] / view.steps[1])
        """Of width over height."""

        highest, lowest = np.full(count, view.rows), np.zeros(count, int)
        np.minimum.at(highest, members, rows)
        np.maximum.at(lowest, members, rows)
        at_foot = rows >= lowest[members] - 1
        self.tops = highest * view.steps[1]
        self.feet = np.column_stack([group_means(members[at_foot], columns[at_foot], count), lowest + 0.5]) * view.steps
        """(2,): the place of the middle of the lower edge."""
        self.at_bottom = lowest == view.rows - 1

        # Sky and the picture's rim count as one more surface.
        framed = np.pad(np.where(inside, segments, count), 1, constant_values=count)
        self.above = _borders(framed[:, :-1], framed[:, 1:], count + 1)
        """(surface + 1, surface + 1): for how many pixels the first lies straight above the second."""
        borders = self.above + _borders(framed[:-1], framed[1:], count + 1)
        borders = borders + borders.T
        self.borders, self.lengths = borders[:count, :count], borders[:count].sum(axis=1)


def _borders(first: Array, second: Array, count: int) -> Array:
    differ = first != second
    return np.bincount(first[differ] * count + second[differ], minlength=count**2).reshape(count, count)
