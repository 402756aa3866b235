"""The surfaces that a sensor is designed for: those that the user names, or those of a recorded scan."""

import itertools
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ader_stream.band_selection.design_settings import STEPS, TargetSettings
from ader_stream.contracts.stages import STAGE_KINDS, Surface
from ader_stream.engine.run import run
from ader_stream.engine.setup import Setup
from ader_stream.errors import InputError
from ader_stream.physics import Array
from ader_stream.simulation.materials import GRID
from ader_stream.simulation.simulate import air_settings
from ader_stream.store.reader import Store

QUANTILES = np.array([1, 3, 5]) / 6  # of a group's mean emissivity: the spectra that stand for it
FROM_A_SCAN = 72  # pixels
WINDOW = (GRID > 8) & (GRID < 12.5)


class Scenes(NamedTuple):
    """The first axis of each is the scene."""

    distance: Array
    """m"""
    contrast: Array
    """K"""
    emissivity: Array
    """(GRID,)"""
    group: Array
    target: Array
    """Scenes with the same number differ only in their material's spectrum, and make one row of a prediction."""


def named_scenes(groups: list[str], metres: list[float], kelvins: list[float], materials: dict[str, Array]) -> Scenes:
    """Each material at each distance and each contrast."""
    scenes = []
    for target, (group, distance, contrast) in enumerate(itertools.product(groups, metres, kelvins)):
        order = np.argsort(materials[group][:, WINDOW].mean(axis=1))
        typical = materials[group][order[np.unique((QUANTILES * len(order)).astype(int))]]
        scenes += [(distance, contrast, emissivity, group, target) for emissivity in typical]
    return Scenes(*map(np.array, zip(*scenes, strict=True)))


def recorded_scenes(path: Path, chosen: TargetSettings, setup: Setup) -> Scenes:
    """As the default pipeline finds them in a scan."""
    settings: dict[str, Any] = air_settings(chosen, "source", *STAGE_KINDS)
    settings |= {"sensor": setup.profile, "emissivity": True, "finisher": "none"}
    near, far = chosen.span()
    with tempfile.TemporaryDirectory() as scratch:
        store = Store(run(path, Path(scratch) / "out", note=setup.note, **settings).store)
        distance, surface = store["distance"], store["surface"]
        sound = np.flatnonzero((store["quality"] == 0) & (distance >= near) & (distance <= far))
        if not len(sound):
            raise InputError(f"{path} has no sound pixel at {near:g}-{far:g}m. Widen --distances.")
        picks = np.random.default_rng(0).choice(sound, FROM_A_SCAN)
        contrast = store["temperature"].ravel()[picks].astype(float) - setup.weather.air_temperature
        points = store["emissivity"].reshape(distance.size, -1)[picks]
        centres = store.attributes["bands"]["centres_um"]
    places = np.quantile(centres, np.linspace(0, 1, points.shape[1]))
    return Scenes(
        _few_distances(distance.ravel()[picks]),
        contrast,
        np.array([np.interp(GRID, places, row) for row in points]),
        np.array([Surface(value).name.lower() for value in surface.ravel()[picks]]),
        np.arange(FROM_A_SCAN),
    )


def _few_distances(distances: Array) -> Array:
    """Each distance, moved to the nearest of a few that span them."""
    steps = np.quantile(distances.astype(float), (np.arange(STEPS) + 0.5) / STEPS)
    return np.asarray(steps[np.abs(distances[:, None] - steps).argmin(axis=1)])
