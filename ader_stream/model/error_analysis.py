"""How well some bands will range some surfaces: the linear error analysis of Rodgers (2000, chapter 3).

A distance is retrieved with the gain G = kᵀ S⁻¹ / (kᵀ S⁻¹ k + 1 / σ²). Here k is the spectrum's derivative with respect
to distance, S the covariance of its own errors, and σ the prior's standard deviation. An error with the covariance X
then adds G X Gᵀ. The errors that all spectra share count with their posterior, once a usual warm-up has been fitted.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ader_stream.model.forward import ForwardModel
from ader_stream.model.linear_scenes import KNEE, PRIORS, Linearisation, LinearScene
from ader_stream.model.modes import matern
from ader_stream.physics import Array

SOURCES = ("noise", "material", "sky", "air_temperature", "humidity", "calibration")
PRIOR_VARIANCE = PRIORS["log_distance"]["std"] ** 2


class Surfaces(NamedTuple):
    """The first axis of each is the surface."""

    distance: Array
    """m"""
    contrast: Array
    """K by which it is warmer than the air."""
    emissivity: Array
    """(band,)"""
    component: Array
    """Of the prior on materials."""


class Errors(NamedTuple):
    """Of each surface's distance."""

    budget: Array
    """(surface, source): the variance that is owed to each of SOURCES, in m²."""
    prior_share: Array
    """How far the result leans on the prior, from 0 to 1: one less the averaging kernel."""

    @classmethod
    def joined(cls, parts: Sequence["Errors"]) -> "Errors":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def std(self) -> Array:
        return np.sqrt(self.budget.sum(axis=1))


class ErrorAnalysis:
    """For any choice among a model's bands. `filter_stds` are as in `Linearisation`."""

    def __init__(self, model: ForwardModel, surfaces: Surfaces, filter_stds: Array) -> None:
        self.model, self.distances = model, surfaces.distance
        linear = Linearisation(model, filter_stds)
        targets = _linearised(linear, surfaces, in_warm_up=False)
        warm_up = _linearised(linear, _warm_up_surfaces(model), in_warm_up=True)
        skies, repeats = [linear.sky(place) for place in PRIORS["warm_up_skies"]], PRIORS["warm_up_repeats"]
        self.repeats = np.repeat([repeats["surface"], repeats["sky"]], [len(warm_up), len(skies)])
        warm_up += skies
        # Most error modes touch only a few bands, which a sensor may not have.
        self.used = np.any([each.by_shared.any(axis=0) for each in (*targets, *warm_up)], axis=0)
        self.air_place = int(self.used[: linear.air_place].sum()) if self.used[linear.air_place] else None
        self.targets, self.warm_up = (self._stacked(each) for each in (targets, warm_up))
        smooth = PRIORS["smooth_error"]
        kelvins = np.outer(model.kelvin, model.kelvin)
        self.smooth_error = smooth["std"] ** 2 * kelvins * matern(model.bands.centres, smooth["length"])

    def errors(self, bands: Array, noise: Array, pooled: int) -> Errors:
        """With those `bands`, for means of `pooled` pixels. `noise` is one pixel's, in all the model's bands."""
        scenes = _of_bands(self.targets, bands)
        of_noise, of_bands = noise[bands] ** 2 / pooled, self._band_variances(scenes, bands)
        covariance = scenes.material + scenes.sky + _diagonal(of_noise + of_bands)
        weighted = np.linalg.solve(covariance, scenes.by_distance[..., None])[..., 0]
        information = np.sum(weighted * scenes.by_distance, axis=1)
        gain = weighted / (information + 1 / PRIOR_VARIANCE)[:, None]
        prior_share = 1 / (1 + PRIOR_VARIANCE * information)

        of_shared, of_air = self._shared_variances(_gradients(gain, scenes), bands, noise)
        of_filters = PRIORS["filters_unlearned"] ** 2 * np.sum(scenes.by_filter**2, axis=2)
        variances = {
            "noise": gain**2 @ of_noise,
            "material": _quadratic(gain, scenes.material),
            "sky": _quadratic(gain, scenes.sky),
            "air_temperature": of_air + np.sum(gain * scenes.by_ray, axis=1) ** 2,
            "calibration": of_shared - of_air + np.sum(gain**2 * (of_bands + of_filters), axis=1),
        }
        # The smoothing error is what the prior leaves. It has the causes that the others have, in their proportion.
        total = sum(variances.values()) + np.finfo(float).tiny
        to_metres = (self.distances + KNEE) ** 2 * (1 + PRIOR_VARIANCE * prior_share**2 / total)
        variances = {source: each * to_metres for source, each in variances.items()}

        # The vapour and the strength of its lines are factors on every distance, which no spectrum shows.
        variances["humidity"] = (self.model.weather.vapour_std * self.distances) ** 2
        variances["calibration"] += (self.model.atmosphere.path_doubt * self.distances) ** 2
        return Errors(np.column_stack([variances[source] for source in SOURCES]), prior_share)

    def _shared_variances(self, gradients: Array, bands: Array, noise: Array) -> tuple[Array, Array]:
        """g C gᵀ for the posterior covariance C = I − Kᵀ (I + K Kᵀ)⁻¹ K, and the part that the air's temperature owns.

        K is the warm-up's Jacobian, whitened by each spectrum's own errors.
        """
        scenes = _of_bands(self.warm_up, bands)
        variances = noise[bands] ** 2 / PRIORS["warm_up_spectra"] + self._band_variances(scenes, bands)
        covariance = scenes.material + scenes.sky + self.smooth_error[np.ix_(bands, bands)] + _diagonal(variances)
        covariance += PRIOR_VARIANCE * _outer(scenes.by_distance) + _outer(scenes.by_ray)
        whiteners = np.linalg.inv(np.linalg.cholesky(covariance / self.repeats[:, None, None]))
        of_filters = [whiteners * scenes.by_filter[:, None, :, which] for which in range(2)]
        jacobian = np.concatenate([whiteners @ scenes.by_shared, *of_filters], axis=2).reshape(-1, gradients.shape[1])

        air = np.arange(gradients.shape[1]) == self.air_place
        rows = np.vstack([gradients, air])
        by_posterior = _times_posterior(rows, jacobian)
        # That part is what would go if the air's temperature were known.
        of_air = (by_posterior[:-1] @ air) ** 2 / max(by_posterior[-1] @ air, np.finfo(float).tiny)
        return np.maximum(np.sum(by_posterior * rows, axis=1)[:-1], of_air), of_air

    def _band_variances(self, scenes: LinearScene, bands: Array) -> Array:
        """(scene, band): of the errors that no calibration finds and no pooling removes."""
        prior = PRIORS["band_error"]
        return np.asarray(
            (prior["fixed"] * self.model.kelvin[bands]) ** 2 + (prior["of_contrast"] * scenes.contrast) ** 2
        )

    def _stacked(self, scenes: list[LinearScene]) -> LinearScene:
        """With the scene as a first axis."""
        kept = (each._replace(by_shared=each.by_shared[:, self.used]) for each in scenes)
        return LinearScene(*map(np.array, zip(*kept, strict=True)))


def _linearised(linear: Linearisation, surfaces: Surfaces, in_warm_up: bool) -> list[LinearScene]:
    scenes: dict[int, LinearScene] = {}
    for distance in np.unique(surfaces.distance):
        here = np.flatnonzero(surfaces.distance == distance)
        _, contrasts, emissivities, components = (values[here] for values in surfaces)
        found = linear.surfaces(distance, contrasts, emissivities, components, in_warm_up)
        scenes |= zip(here.tolist(), found, strict=True)
    return [scenes[number] for number in range(len(scenes))]


def _warm_up_surfaces(model: ForwardModel) -> Surfaces:
    reflectance, distance, contrast = np.array(PRIORS["warm_up_surfaces"]).T
    components = np.abs(np.log(model.surfaces.levels / reflectance[:, None])).argmin(axis=1)
    return Surfaces(distance, contrast, np.outer(1 - reflectance, np.ones(len(model.bands))), components)


def _of_bands(scenes: LinearScene, bands: Array) -> LinearScene:
    *by_band, material, sky = scenes
    return LinearScene(
        *(each[:, bands] for each in by_band), *(each[:, bands[:, None], bands] for each in (material, sky))
    )


def _gradients(gain: Array, scenes: LinearScene) -> Array:
    """G K, (surface, unknown). After the shared unknowns come each filter's centre, and then each one's width."""
    return np.hstack(
        [(gain[:, None] @ scenes.by_shared)[:, 0], *(gain * scenes.by_filter[..., which] for which in range(2))]
    )


def _times_posterior(rows: Array, jacobian: Array) -> Array:
    """rows (I + Kᵀ K)⁻¹, by whichever of its two forms has the smaller matrix."""
    measurements, unknowns = jacobian.shape
    if unknowns < measurements:
        return np.linalg.solve(np.eye(unknowns) + jacobian.T @ jacobian, rows.T).T
    return np.asarray(
        rows - np.linalg.solve(np.eye(measurements) + jacobian @ jacobian.T, jacobian @ rows.T).T @ jacobian
    )


def _diagonal(variances: Array) -> Array:
    return np.asarray(variances[..., None] * np.eye(variances.shape[-1]))


def _outer(vectors: Array) -> Array:
    return np.asarray(vectors[:, :, None] * vectors[:, None])


def _quadratic(vectors: Array, matrices: Array) -> Array:
    return np.maximum((vectors[:, None] @ matrices @ vectors[..., None])[:, 0, 0], 0)
