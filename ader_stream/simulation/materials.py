"""Emissivity spectra for each group of surfaces: from models of our own, or from the user's files."""

import re

import numpy as np

from ader_stream.errors import Note
from ader_stream.files.spectra import Spectrum
from ader_stream.physics import Array

GRID = np.arange(5.5, 16.5, 0.004)  # µm
MATERIAL_GROUPS = ("vegetation", "ground", "built", "panel")
MODELLED = 16

# Reflectance peaks of common minerals, as (centre, standard deviation) in µm.
_QUARTZ = (8.35, 0.17), (9.0, 0.24), (12.55, 0.1), (12.85, 0.07)
_CLAY = (9.4, 0.4), (10.9, 0.3)
_CARBONATE = (6.7, 0.3), (11.3, 0.13)


def modelled_materials(rng: np.random.Generator) -> dict[str, Array]:
    """Per group, emissivity (material, GRID)."""

    def peaks(mineral: tuple[tuple[float, float], ...], most: float) -> Array:
        centre, width = np.array(mineral).T[..., None]
        heights = rng.uniform(0, most) * rng.uniform(0.6, 1, centre.shape) / (1 + 2 * (centre > 10))
        return np.asarray((heights * np.exp(-0.5 * ((GRID - centre - rng.normal(0, 0.04)) / width) ** 2)).sum(axis=0))

    def ripple(size: float) -> Array:
        periods = np.exp(rng.uniform(np.log(0.5), np.log(6), (8, 1)))
        return np.asarray(
            size / 8 * (periods * np.sin(2 * np.pi * GRID / periods + rng.uniform(0, 7, (8, 1)))).sum(axis=0)
        )

    recipes = {
        "vegetation": lambda: rng.uniform(0.015, 0.05) + ripple(0.005),
        "ground": lambda: rng.uniform(0.02, 0.04) + peaks(_QUARTZ, 0.2) + peaks(_CLAY, 0.05) + ripple(0.006),
        "built": lambda: rng.uniform(0.03, 0.08) + peaks(_QUARTZ, 0.1) + peaks(_CARBONATE, 0.1) + ripple(0.012),
        "panel": lambda: rng.uniform(0.6, 0.93) + ripple(0.02),
    }
    return {group: 1 - np.clip([recipe() for _ in range(MODELLED)], 0.002, 0.99) for group, recipe in recipes.items()}


def measured_materials(spectra: list[Spectrum], note: Note) -> dict[str, Array]:
    """The same from measured spectra, grouped by how shiny they are and by their ECOSTRESS type."""
    groups: dict[str, list[Array]] = {}
    for spectrum in spectra:
        emissivity = np.interp(GRID, spectrum.wavelengths, spectrum.emissivity)
        if emissivity[(GRID > 8) & (GRID < 12.5)].mean() < 0.55:
            group = "panel"
        elif "vegetation" in spectrum.label:
            group = "vegetation"
        else:
            group = "ground" if re.search(r"\b(soil|rock|mineral|water)", spectrum.label) else "built"
        groups.setdefault(group, []).append(emissivity)
    if absent := [group for group in MATERIAL_GROUPS if group not in groups]:
        note(f"None of the spectra is of the group {' or '.join(absent)}: modelled materials stand in.")
    return {group: np.array(members) for group, members in groups.items()}
