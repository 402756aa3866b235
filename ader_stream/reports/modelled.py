"""The noise-free spectrum that explains a measured one, for a person to compare them."""

import numpy as np

from ader_stream.contracts.stages import Scan
from ader_stream.model.paths import Paths, sky_roughness
from ader_stream.model.surface_prior import surface_kinds
from ader_stream.physics import Array

ANY_DISTANCE = 100.0  # m: for a surface with too little contrast to have one


def modelled_spectrum(scan: Scan, radiance: Array, distance: float, sky: bool) -> Array:
    """What the likeliest sky would give, or the likeliest kind of surface at `distance`."""
    noise = np.diag(scan.bands.noise**2)
    means, covariances, shares = _skies(scan) if sky else _surfaces(scan, distance)
    contrasts = radiance - scan.air_radiance - means
    weighted = np.linalg.solve(covariances + noise, contrasts[..., None])[..., 0]
    costs = np.sum(weighted * contrasts, axis=1) + np.linalg.slogdet(covariances + noise)[1] - 2 * np.log(shares)
    return np.asarray(radiance - noise @ weighted[costs.argmin()])


def _surfaces(scan: Scan, distance: float) -> tuple[Array, Array, Array]:
    kinds, distances = surface_kinds(), np.array([distance if np.isfinite(distance) else ANY_DISTANCE])
    emitted, reflected = Paths.through(scan.atmosphere, scan.bands, scan.weather, distances).moments(0)
    covariances = emitted + reflected * kinds.reflectance_moments(scan.bands.centres)
    return np.zeros(covariances.shape[:2]), covariances, kinds.shares


def _skies(scan: Scan) -> tuple[Array, Array, Array]:
    views = scan.atmosphere.sky_in_view(scan.bands, scan.weather)
    skies, ways = views[:, 0], views[:, 1:]
    rough = sky_roughness(scan.bands.centres) * skies[:, None] * skies[:, :, None]
    return skies, ways.mT @ ways + rough, np.ones(len(views))
