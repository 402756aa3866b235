"""What the warm-up shows of the detector with no model of the air: dead elements, noise and stripes."""

import numpy as np

from ader_stream import Scan
from ader_stream.toolkit import POSSIBLE_RADIANCE, Array, Learned

from .elements import find_dead, repair_from_scene
from .noise import estimate_noise
from .shift import NothingToLearn
from .stripes import estimate_stripes


def learn_detector(
    scan: Scan, warmup: Array, noise: Array, *, find_noise: bool, find_elements: bool, find_stripes: bool
) -> tuple[Learned, Array]:
    """The lesson, and the warm-up with those faults undone and NaN where it is unusable. `noise` is the first guess."""
    valid = (warmup >= POSSIBLE_RADIANCE[0]) & (warmup <= POSSIBLE_RADIANCE[1])
    dead = np.zeros(warmup.shape[1:], bool)
    if find_elements:
        dead = find_dead(warmup, valid)
    clean = np.where(valid, warmup, np.nan)
    clean[~(clean > 0).any(axis=2)] = np.nan
    if dead.any():
        repair_from_scene(clean, dead, noise)
    if find_noise:
        try:
            noise = estimate_noise(clean, dead, noise)
        except NothingToLearn as reason:
            scan.note(f"The profile's noise stands: {reason}.")
    typical_noise = float(f"{np.median(noise):.3g}")
    lesson: Learned = {"noise_median": typical_noise, "dead_elements": int(dead.sum()), "stripes_rms": 0.0}
    if find_stripes and (estimate := estimate_stripes(clean, scan.bands.centres, noise)):
        stripes, size, remaining = estimate
        clean -= stripes.astype(np.float32)
        noise = noise * np.sqrt(1 + remaining**2)
        lesson |= {"stripes_rms": float(f"{size * typical_noise:.3g}"), "stripes": stripes.round(5)}
    return lesson | {"noise": noise.round(7), "dead": np.argwhere(dead)}, clean
