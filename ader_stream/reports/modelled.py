"""The noise-free spectrum that explains a measured one, for a person to compare them."""

import numpy as np

from ader_stream.contracts.stages import Scan
from ader_stream.physics import Array

ANY_DISTANCE = 100.0  # m: for a surface with too little contrast to have one


def modelled_spectrum(scan: Scan, radiance: Array, distance: float, sky: bool) -> Array:
    """What the likeliest sky would give, or the likeliest mixture component at `distance`."""
    model, noise = scan.model, np.diag(scan.bands.noise**2)
    if sky:
        skies = model.skies()
        means, covariances, shares = skies.means, skies.covariance(), np.ones(len(skies.means))
    else:
        covariances, shares = (
            model.covariances(distance if np.isfinite(distance) else ANY_DISTANCE),
            model.surfaces.shares,
        )
        means = np.zeros(covariances.shape[:2])
    contrasts = model.contrast(radiance) - means
    weighted = np.linalg.solve(covariances + noise, contrasts[..., None])[..., 0]
    costs = np.sum(weighted * contrasts, axis=1) + np.linalg.slogdet(covariances + noise)[1] - 2 * np.log(shares)
    return np.asarray(radiance - noise @ weighted[costs.argmin()])
