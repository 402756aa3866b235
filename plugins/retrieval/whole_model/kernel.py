"""Levenberg–Marquardt for z = ε τ(d) ΔB(T) + (1 − ε) Σ vₙ rₙ(d), where ε = Φ u and the shares v sum to one.

The unknowns are u, then v, then T and d as positions in their tables. Each lies in 0..1, and z is in units of the
noise. It is float64 throughout: the skies are so alike that their normal equations need it.
"""

from typing import NamedTuple

import numpy as np

from ader_stream.toolkit import Array, inlined, kernel

from .bounded import bounded_step, dot, factor, row_product

SUM_WEIGHT = 1e8  # holds the shares' sum at one
FIRST_DAMPING = 100.0
(
    _EMISSIVITY,
    _TRANSMITTANCE,
    _TRANSMITTANCE_SLOPE,
    _EMISSION,
    _EMISSION_SLOPE,
    _SEEN,
    _SEEN_SLOPE,
    _RESIDUAL,
    _COLUMN,
) = range(9)


class Model(NamedTuple):
    transmittance: Array  # (distance, band): τ
    emission: Array  # (temperature, band): B(T) − B(T_air)
    views: Array  # (view, distance, band): r, what a mirror would show of each thing that the surface sees
    basis: Array  # (control point, band): Φᵀ
    support: Array  # (control point, 2): the bands in which each row of `basis` is not zero
    penalty: Array  # (control point, control point): uᵀ penalty u is added to the cost
    overlap: int  # how many of its neighbours on either side a control point is coupled with


@kernel
def fit_spectra(
    contrast: Array, unknowns: Array, model: Model, iterations: int, tolerance: float
) -> tuple[Array, Array]:
    """Improve `unknowns` (pixel, unknown) in place. Returns each cost, and the variance of the distance's position."""
    size, bands = unknowns.shape[1], contrast.shape[1]
    band = len(model.basis), model.overlap
    costs, variances = np.empty(len(contrast)), np.empty(len(contrast))
    parts, jacobian = np.empty((9, bands)), np.empty((len(model.views) + 2, bands))
    normal, slope, damping = np.zeros((size, size)), np.empty(size), np.empty(size)
    room, step, trial = np.empty((2, size)), np.empty((1, size)), np.empty(size)
    held = np.empty(size, np.int64)
    scratch = np.empty((size, size)), np.empty((2, size), np.int64), np.empty((2, size))
    for pixel in range(len(contrast)):
        now = unknowns[pixel]
        cost, strength = _evaluate(contrast[pixel], now, model, parts), FIRST_DAMPING
        for unknown in range(size):
            held[unknown] = -1 if now[unknown] <= 0 else 0
        moved = True
        for _ in range(iterations):
            if moved:
                _linearise(now, model, parts, jacobian, normal, slope)
            for unknown in range(size):
                room[0, unknown], room[1, unknown], damping[unknown] = -now[unknown], 1 - now[unknown], strength
            bounded_step(normal, slope, damping, band, room, held, step, scratch)
            promised = 0.0
            for unknown in range(size):
                trial[unknown] = now[unknown] + step[0, unknown]
                promised += step[0, unknown] * (2 * slope[unknown] - row_product(normal, band, unknown, step))
            if 0 <= promised < tolerance:
                break
            gained = cost - _evaluate(contrast[pixel], trial, model, parts)
            moved = gained > 0
            if moved:
                now[:] = trial
                cost -= gained
            strength = max(strength * (0.2 if gained > 0.6 * abs(promised) else 2.0 if moved else 10.0), 1e-3)
        # The last pivot is the Schur complement over all else that is free. A range of 0..1 is itself knowledge.
        damping[:], held[-1] = 1.0, 0
        last = factor(normal, damping, band, held, scratch[0], scratch[1]) - 1
        costs[pixel], variances[pixel] = cost, scratch[0][last, last] ** 2
    return costs, variances


@inlined
def _cubic(position: float, count: int) -> tuple[int, tuple[float, ...], tuple[float, ...]]:
    """The first of four rows of a table, their weights at `position` in 0..1, and the weights' slopes."""
    place = position * (count - 1)
    first = min(max(int(place) - 1, 0), count - 4)
    a, b, c, d = place - first, place - first - 1, place - first - 2, place - first - 3
    rate = count - 1.0
    weights = -b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6
    slopes = (
        -rate * (c * d + b * d + b * c) / 6,
        rate * (c * d + a * d + a * c) / 2,
        -rate * (b * d + a * d + a * b) / 2,
        rate * (b * c + a * c + a * b) / 6,
    )
    return first, weights, slopes


@inlined
def _add_row(table: Array, position: float, scale: float, value: Array, slope: Array) -> None:
    """Add `scale` times a table's row at `position` to `value`, and its derivative to `slope`."""
    first, w, s = _cubic(position, len(table))
    a, b, c, d = table[first], table[first + 1], table[first + 2], table[first + 3]
    for band in range(len(value)):
        value[band] += scale * (w[0] * a[band] + w[1] * b[band] + w[2] * c[band] + w[3] * d[band])
        slope[band] += scale * (s[0] * a[band] + s[1] * b[band] + s[2] * c[band] + s[3] * d[band])


@inlined
def _evaluate(contrast: Array, unknowns: Array, model: Model, parts: Array) -> float:
    """The cost. `parts` gets the model's factors and the residual."""
    controls = len(model.basis)
    parts[:] = 0
    cost, shares = 0.0, 0.0
    for control in range(controls):
        weight = unknowns[control]
        for band in range(np.uint64(model.support[control, 0]), np.uint64(model.support[control, 1])):
            parts[_EMISSIVITY, band] += weight * model.basis[control, band]
        cost += weight * _penalised(model, control, unknowns)
    _add_row(model.transmittance, unknowns[-1], 1.0, parts[_TRANSMITTANCE], parts[_TRANSMITTANCE_SLOPE])
    _add_row(model.emission, unknowns[-2], 1.0, parts[_EMISSION], parts[_EMISSION_SLOPE])
    for view in range(len(model.views)):
        share = unknowns[controls + view]
        shares += share
        if share > 0:
            _add_row(model.views[view], unknowns[-1], share, parts[_SEEN], parts[_SEEN_SLOPE])
    for band in range(len(contrast)):
        emissivity = parts[_EMISSIVITY, band]
        emitted = emissivity * parts[_TRANSMITTANCE, band] * parts[_EMISSION, band]
        parts[_RESIDUAL, band] = contrast[band] - emitted - (1 - emissivity) * parts[_SEEN, band]
    return cost + dot(parts, _RESIDUAL, parts, _RESIDUAL, 0, len(contrast)) + SUM_WEIGHT * (shares - 1) ** 2


@inlined
def _penalised(model: Model, control: int, unknowns: Array) -> float:
    result = 0.0
    for other in range(max(control - 1, 0), min(control + 2, len(model.basis))):
        result += model.penalty[control, other] * unknowns[other]
    return result


@inlined
def _linearise(unknowns: Array, model: Model, parts: Array, jacobian: Array, normal: Array, slope: Array) -> None:
    """The normal equations at the point that `_evaluate` saw last."""
    controls, views, bands = len(model.basis), len(model.views), parts.shape[1]
    first, w, _ = _cubic(unknowns[-1], len(model.transmittance))
    emissivity = parts[_EMISSIVITY]
    for view in range(views):
        table, out = model.views[view], jacobian[view]
        a, b, c, d = table[first], table[first + 1], table[first + 2], table[first + 3]
        for band in range(bands):
            out[band] = (1 - emissivity[band]) * (w[0] * a[band] + w[1] * b[band] + w[2] * c[band] + w[3] * d[band])
    for band in range(bands):
        jacobian[views, band] = emissivity[band] * parts[_TRANSMITTANCE, band] * parts[_EMISSION_SLOPE, band]
    for band in range(bands):
        emitted = emissivity[band] * parts[_TRANSMITTANCE_SLOPE, band] * parts[_EMISSION, band]
        jacobian[views + 1, band] = emitted + (1 - emissivity[band]) * parts[_SEEN_SLOPE, band]
    for band in range(bands):
        parts[_TRANSMITTANCE_SLOPE, band] = parts[_TRANSMITTANCE, band] * parts[_EMISSION, band] - parts[_SEEN, band]
    gain = parts[_TRANSMITTANCE_SLOPE]

    excess = unknowns[controls : controls + views].sum() - 1
    for row in range(views + 2):
        bound = SUM_WEIGHT if row < views else 0.0
        slope[controls + row] = dot(jacobian, row, parts, _RESIDUAL, 0, bands) - bound * excess
        _against_rows(jacobian, row, jacobian, row + 1, 0, bands, normal, controls + row, controls)
        for other in range(row + 1):
            normal[controls + row, controls + other] += bound
    for control in range(controls):
        start, stop = model.support[control, 0], model.support[control, 1]
        for band in range(np.uint64(start), np.uint64(stop)):
            parts[_COLUMN, band] = gain[band] * model.basis[control, band]
        slope[control] = dot(parts, _COLUMN, parts, _RESIDUAL, start, stop) - _penalised(model, control, unknowns)
        _against_rows(parts, _COLUMN, jacobian, views + 2, start, stop, normal, control, controls)
        for band in range(np.uint64(start), np.uint64(stop)):
            parts[_COLUMN, band] *= gain[band]
        for other in range(max(control - model.overlap, 0), control + 1):
            overlap = dot(parts, _COLUMN, model.basis, other, start, max(start, model.support[other, 1]))
            normal[control, other] = normal[other, control] = overlap + model.penalty[control, other]
    for row in range(controls, len(normal)):
        for control in range(controls):
            normal[row, control] = normal[control, row]
        for other in range(controls, row):
            normal[other, row] = normal[row, other]


@inlined
def _against_rows(
    left: Array, row: int, right: Array, count: int, start: int, stop: int, out: Array, out_row: int, offset: int
) -> None:
    """out[out_row, offset + i] = left[row] @ right[i] for i < count, four at a time to share the loads."""
    for first in range(0, count, 4):
        a, b = right[first], right[min(first + 1, count - 1)]
        c, d = right[min(first + 2, count - 1)], right[min(first + 3, count - 1)]
        sa = sb = sc = sd = 0.0
        for band in range(np.uint64(start), np.uint64(stop)):
            value = left[np.uint64(row), band]
            sa, sb, sc, sd = sa + value * a[band], sb + value * b[band], sc + value * c[band], sd + value * d[band]
        sums = sa, sb, sc, sd
        for index in range(min(4, count - first)):
            out[out_row, offset + first + index] = sums[index]
