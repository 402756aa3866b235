"""How estimates compare with the truth."""

import numpy as np

from ader_stream.physics import Array

Figures = dict[str, float | int | None]


def compare(estimate: Array, std: Array, truth: Array) -> Figures:
    """Figures for flat arrays in m. All but the medians are over the pixels that have an estimate.

    A median counts a pixel without one as infinitely wrong, and is None if that makes it infinite.
    """
    answered = np.isfinite(estimate)
    figures: Figures = {"pixels": len(truth), "answered": float(answered.mean()) if len(truth) else None}
    names = "median_error", "median_relative_error", "mae", "rmse", "abs_rel", "within_1_25", "bias", "coverage"
    if not answered.any():
        return figures | dict.fromkeys(names)
    estimate, std, truth = (array[answered].astype(float) for array in (estimate, std, truth))
    miss, stated = np.abs(estimate - truth), np.isfinite(std)
    values = (
        np.median(np.r_[miss, np.full((~answered).sum(), np.inf)]),
        np.median(np.r_[miss / truth, np.full((~answered).sum(), np.inf)]),
        miss.mean(),
        np.sqrt(np.mean(miss**2)),
        np.mean(miss / truth),
        np.mean((estimate < 1.25 * truth) & (truth < 1.25 * estimate)),
        np.mean(estimate - truth),
        np.mean(miss[stated] <= 1.96 * std[stated]) if stated.any() else np.nan,
    )
    return figures | {
        name: float(value) if np.isfinite(value) else None for name, value in zip(names, values, strict=True)
    }


def compare_groups(estimate: Array, std: Array, truth: Array, masks: dict[str, Array]) -> dict[str, Figures]:
    """Figures for each mask that holds a pixel whose distance is known."""
    known = np.isfinite(truth) & (truth > 0)
    chosen = {name: mask & known for name, mask in masks.items()}
    return {name: compare(estimate[mask], std[mask], truth[mask]) for name, mask in chosen.items() if mask.any()}
