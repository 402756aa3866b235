"""What all parts of a calibration share."""

from pathlib import Path

import numpy as np

from ader_stream.toolkit import Array, read_priors

PRIORS = read_priors(Path(__file__).with_name("priors.toml"))
FEWEST_BANDS = 8  # With fewer, the lines tell neither the wavelengths nor the air.
TYPICAL_PATH = np.array([100.0])  # m: over which to judge which bands hold lines


class Undetermined(Exception):
    """The frames do not show what was looked for. The message says why."""


def slit_positions(pixels: int) -> Array:
    """From −1 to 1 along the slit."""
    return np.linspace(-1, 1, pixels) if pixels > 1 else np.zeros(1)
