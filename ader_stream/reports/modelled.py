"""The forward model's curve for a measured spectrum, and how well the two agree."""

from dataclasses import dataclass

import numpy as np

from ader_stream.contracts.stages import Scan
from ader_stream.model.forward import ForwardModel
from ader_stream.physics import Array

ANY_DISTANCE = 100.0  # m: for a surface with too little contrast to have one


@dataclass(frozen=True, eq=False)
class ModelledSpectrum:
    """`radiance` (band,) is in W m⁻² sr⁻¹ µm⁻¹. `chi2` is zᵀ S⁻¹ z, where S is the covariance of prior plus noise."""

    radiance: Array
    chi2: float
    degrees_of_freedom: int


def modelled_spectrum(scan: Scan, radiance: Array, distance: float, sky: bool) -> ModelledSpectrum:
    """Under the likeliest sky, or the likeliest mixture component at `distance`.

    Each band is predicted from all the others (leave-one-out cross-validation). The posterior mean would follow a
    band's own noise wherever the prior is loose, and so flatter the residual.
    """
    means, covariances, shares = _skies(scan.model) if sky else _surfaces(scan.model, distance)
    covariances = covariances + np.diag(scan.bands.noise**2)
    innovations = scan.model.contrast(radiance) - means
    weighted = np.linalg.solve(covariances, innovations[..., None])[..., 0]
    chi2s = np.sum(weighted * innovations, axis=1)
    likeliest = np.argmin(chi2s + np.linalg.slogdet(covariances)[1] - 2 * np.log(shares))
    residual = weighted[likeliest] / np.diag(np.linalg.inv(covariances[likeliest]))
    # The surface is integrated out under its prior, so only a fitted distance costs a degree of freedom.
    fitted = int(not sky and np.isfinite(distance))
    return ModelledSpectrum(radiance - residual, float(chi2s[likeliest]), len(radiance) - fitted)


def _skies(model: ForwardModel) -> tuple[Array, Array, Array]:
    """The means, covariances and shares of the mixture of skies."""
    skies = model.skies()
    return skies.means, skies.covariance(), np.ones(len(skies.means))


def _surfaces(model: ForwardModel, distance: float) -> tuple[Array, Array, Array]:
    """The same of the mixture of surfaces."""
    covariances = model.covariances(distance if np.isfinite(distance) else ANY_DISTANCE)
    return np.zeros(covariances.shape[:2]), covariances, model.surfaces.shares
