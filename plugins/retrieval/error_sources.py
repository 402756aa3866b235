"""Splits the variance of a sample of the distances by its sources, and averages the shares over each frame."""

import numpy as np

from ader_stream import Block
from ader_stream.toolkit import ERROR_BUDGET, Array, ForwardModel

from .error_budget import Variances
from .shared_errors import Gradients, SharedErrors
from .shared_state import SharedState

STRIDE = 8  # pixels along the slit: neighbours have nearly the same budget, and each costs four products g C gᵀ
SOURCES: list[str] = ERROR_BUDGET.attributes["sources"]
BY_SOURCE = "variance_by_source"  # the name of `split`'s result among a ranger's arrays
TINY = np.float32(1e-30)  # keeps a share of nothing at zero


def sampled(block: Block, places: Array) -> Array:
    """The indices of those flat `places` of a block that count in its frames' budgets."""
    return np.flatnonzero(places % block.shape[1] % STRIDE == 0)


def split(errors: SharedErrors, gradients: Gradients, state: SharedState, variances: Variances, rows: Array) -> Array:
    """(row, source) in m², for some `rows` of the spectra."""
    of_rows = Variances(*(each[rows] for each in variances))
    by_source = {
        "noise": of_rows.noise,
        "surface": of_rows.surface,
        "air_temperature": of_rows.drift,
        "surface_layer": of_rows.ray,
        "optics": np.zeros(len(rows), np.float32),
        "spectroscopy": of_rows.spectroscopy,
        "humidity": of_rows.humidity,
    }
    # The groups' errors are correlated, so their own g C gᵀ do not add up to the whole. They share it in proportion.
    groups = _groups(errors.likelihood.scan.model, errors.unknowns)
    alone = errors.variances_of_groups(gradients.by_unknowns[rows], state.frames[rows], state, list(groups.values()))
    total = sum(alone[1:], alone[0]) + TINY
    for source, variance in zip(groups, alone, strict=True):
        by_source[source] = by_source[source] + of_rows.shared * (variance / total)
    return np.stack([by_source[source] for source in SOURCES], axis=1)


def frame_budgets(block: Block, places: Array, by_source: Array, distances: Array) -> Array:
    """(frame, source): the mean shares of `split`'s variances at the `sampled` places. NaN where a frame has none.

    `distances` go with all the `places`. Each sum runs in the pixels' order, so that no block size changes a bit.
    """
    rows = sampled(block, places)
    totals = sum(by_source.T[1:], by_source.T[0])
    ranged = np.isfinite(distances[rows]) & np.isfinite(totals) & (totals > 0)
    frames = places[rows[ranged]] // block.shape[1]
    shares = by_source[ranged] / totals[ranged, None]
    sums = np.stack([np.bincount(frames, share, block.shape[0]) for share in shares.T], axis=1)
    counts = np.bincount(frames, minlength=block.shape[0])
    return np.asarray(sums / np.where(counts > 0, counts, np.nan)[:, None], np.float32)


def _groups(model: ForwardModel, unknowns: int) -> dict[str, Array]:
    """For each source, a mask of the shared unknowns that belong to it."""
    prior, states = model.instrument.prior, len(model.state)
    sources = np.full(unknowns, "spectroscopy", object)
    sources[:states] = "air_temperature"  # The radiometry misreads the air, as a wrong thermometer does.
    for name in prior.with_effect(*model.perturbed):  # the effects on a band's response
        sources[prior.places[name]] = "optics"
    sources[:states][model.LAYER] = "surface_layer"
    return {source: sources == source for source in ("air_temperature", "surface_layer", "optics", "spectroscopy")}
