"""The priors of a fit of the shared parameters."""

from pathlib import Path

import numpy as np

from ader_stream.toolkit import Ground, read_priors

FIT_PRIORS = read_priors(Path(__file__).with_name("priors.toml"))


def usual_lapse(ground: Ground) -> float:
    """The rms of the surface layer's lapse over such ground before anything is fitted, in K for each e-fold."""
    prior = FIT_PRIORS["surface_layer"]
    return float(np.hypot(prior["coupling_std"] * ground.contrast, prior["lapse_std"]))
