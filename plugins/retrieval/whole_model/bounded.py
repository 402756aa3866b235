"""One step of least squares within bounds, for a normal matrix that is banded with a dense border."""

import numpy as np

from ader_stream.toolkit import Array, inlined

MOST_PIVOTS = 40

Band = tuple[int, int]
"""How many unknowns the banded part has, and how far it reaches to either side of the diagonal."""


@inlined
def dot(left: Array, row: int, right: Array, other: int, start: int, stop: int) -> float:
    """left[row, start:stop] @ right[other, start:stop]"""
    result = 0.0
    # Unsigned indices spare the check for negative ones, which would keep the loop from vectorising.
    for index in range(np.uint64(start), np.uint64(stop)):
        result += left[np.uint64(row), index] * right[np.uint64(other), index]
    return result


@inlined
def row_product(normal: Array, band: Band, row: int, step: Array) -> float:
    """normal[row] @ step[0]"""
    banded, reach = band
    result = dot(normal, row, step, 0, 0 if row >= banded else banded, len(normal))
    if row < banded:
        result += dot(normal, row, step, 0, max(row - reach, 0), min(row + reach + 1, banded))
    return result


@inlined
def factor(normal: Array, damping: Array, band: Band, held: Array, root: Array, free: Array) -> int:
    """The Cholesky factor of the damped normal matrix among the unknowns that are not `held`.

    `free` gets those unknowns (row 0) and the first column of each row of the factor that is not zero (row 1),
    and the diagonal of `root` holds reciprocals. Returns how many there are.
    """
    count = border = 0
    for unknown in range(len(held)):
        if held[unknown] == 0:
            start = count
            while start > 0 and (unknown >= band[0] or free[0, start - 1] >= unknown - band[1]):
                start -= 1
            border += unknown < band[0]
            free[0, count], free[1, count] = unknown, start
            count += 1
    # By columns, since the rows of a column are independent and the processor can overlap them.
    for column in range(count):
        unknown, start = free[0, column], free[1, column]
        pivot = normal[unknown, unknown] + damping[unknown] - dot(root, column, root, column, start, column)
        root[column, column] = inverse = 1 / np.sqrt(max(pivot, 1e-3 * damping[unknown]))
        row = column + 1
        while row < count:
            if free[1, row] > column:
                row = border
                continue
            known = dot(root, row, root, column, max(start, free[1, row]), column)
            root[row, column] = (normal[free[0, row], unknown] - known) * inverse
            row += 1
    return count


@inlined
def bounded_step(
    normal: Array,
    slope: Array,
    damping: Array,
    band: Band,
    room: Array,
    held: Array,
    step: Array,
    scratch: tuple[Array, ...],
) -> None:
    """Minimise ½ sᵀ (normal + damping) s − slopeᵀ s with room[0] ≤ s ≤ room[1], by block principal pivoting.

    `held` is −1 or 1 for an unknown at its lower or upper bound. It is the first guess, and is updated.
    """
    root, free, work = scratch
    size = len(held)
    fewest, tries = size + 1, 3
    for _ in range(MOST_PIVOTS):
        count = factor(normal, damping, band, held, root, free)
        for unknown in range(size):
            step[0, unknown] = 0.0 if held[unknown] == 0 else room[(held[unknown] + 1) // 2, unknown]
        for row in range(count):
            rest = slope[free[0, row]] - row_product(normal, band, free[0, row], step)
            work[0, row] = (rest - dot(root, row, work, 0, free[1, row], row)) * root[row, row]
        for row in range(count - 1, -1, -1):
            step[0, free[0, row]] = value = work[0, row] * root[row, row]
            for column in range(np.uint64(free[1, row]), np.uint64(row)):
                work[0, column] -= root[row, column] * value

        wrong = last = 0
        for unknown in range(size):
            value, state = step[0, unknown], held[unknown]
            if state == 0:
                state = -1 if value < room[0, unknown] - 1e-9 else 1 if value > room[1, unknown] + 1e-9 else 0
            elif state * (slope[unknown] - row_product(normal, band, unknown, step) - damping[unknown] * value) < -1e-3:
                state = 0
            work[1, unknown] = state
            if state != held[unknown]:
                wrong, last = wrong + 1, unknown
        if wrong == 0:
            break
        fewest, tries = (wrong, 3) if wrong < fewest else (fewest, tries - 1)
        # Changing all at once can cycle. Changing only the last cannot.
        for unknown in range(0 if tries >= 0 else last, last + 1):
            held[unknown] = int(work[1, unknown])
    for unknown in range(size):
        step[0, unknown] = min(max(step[0, unknown], room[0, unknown]), room[1, unknown])
