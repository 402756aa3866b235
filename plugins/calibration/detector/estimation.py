"""What the warm-up shows of the detector with no model of the air: dead elements, noise and stripes."""

import numpy as np

from ader_stream import Scan
from ader_stream.toolkit import POSSIBLE_RADIANCE, Array

from ..common import Undetermined
from ..parameters import Detector
from .elements import find_dead, repair_from_scene
from .noise import estimate_noise
from .stripes import estimate_stripes


def estimate_detector(
    scan: Scan, warmup: Array, noise: Array, *, find_noise: bool, find_elements: bool, find_stripes: bool
) -> tuple[Detector, Array]:
    """Its faults, and the warm-up with those faults undone and NaN where it is unusable. `noise` is the first guess."""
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
        except Undetermined as reason:
            scan.note(f"The profile's noise stands: {reason}.")
    typical_noise = float(f"{np.median(noise):.3g}")
    stripes, stripes_rms = None, 0.0
    if find_stripes and (estimate := estimate_stripes(clean, scan.bands.centres, noise)):
        offsets, size, remaining = estimate
        clean -= offsets.astype(np.float32)
        noise = noise * np.sqrt(1 + remaining**2)
        stripes, stripes_rms = offsets.round(5), float(f"{size * typical_noise:.3g}")
    detector = Detector(
        noise=noise.round(7),
        noise_median=typical_noise,
        dead=np.argwhere(dead),
        dead_elements=int(dead.sum()),
        stripes=stripes,
        stripes_rms=stripes_rms,
    )
    return detector, clean
