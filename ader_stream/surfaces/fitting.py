"""Turns a folder of laboratory spectra into the file of a surface prior."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from ader_stream.config.settings import Conditions
from ader_stream.contracts.profile import Profile
from ader_stream.engine.blas import single_threaded_blas
from ader_stream.engine.setup import Setup
from ader_stream.errors import InputError, Note, ignore
from ader_stream.files.gate import Gate
from ader_stream.files.spectra import Spectrum, read_spectra
from ader_stream.files.surfaces import MATT_LEVEL, write_surfaces
from ader_stream.model.forward import ForwardModel
from ader_stream.model.surface_prior import SurfacePrior
from ader_stream.plugin import validate
from ader_stream.simulation.simulate import MILD_DAY
from ader_stream.surfaces.draws import draw_surfaces, reflectance_at
from ader_stream.surfaces.mixture import COMPONENTS, fit_mixture
from ader_stream.surfaces.patterns import common_patterns

FEWEST_SPECTRA = COMPONENTS  # one for each
FEWEST_MATT = FEWEST_SPECTRA // 2
FEWEST_BANDS, MOST_BANDS = 10, 512  # Fewer show no fine structure, and the time grows with the cube of their number.
SHORTFALL = 0.25  # µm: a spectrum may end this far within the outer bands, where the air is nearly opaque


def fit_surfaces(
    folder: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    sensor: str | Path | Profile = "ih-lwhsi1",
    bands: str | None = None,
    overwrite: bool = False,
    note: Note = ignore,
) -> SurfacePrior:
    """Fit a prior on materials to the spectra in `folder`, and write it to `out` if that is given.

    The spectra are ECOSTRESS files, tables or ENVI libraries. They must cover the `sensor`, or its subset `bands`.
    `out` replaces a file only with `overwrite`. Give the result, or its file, to `run` as `surfaces`.

    >>> ader.fit_surfaces("materials", "mine.toml").levels
    """
    folder = Path(folder).expanduser()
    conditions = validate(Conditions, {"sensor": sensor, "bands": bands, **MILD_DAY}, "fit_surfaces")
    if out is not None:
        Gate([folder, *conditions.inputs()], overwrite).allow(out := Path(out).expanduser())
    model = _model_for(conditions)
    low, high = model.bands.centres[[0, -1]]
    spectra = _read_library(folder, low, high, note)
    note(f"Fitting {len(spectra)} spectra in {len(model.bands)} bands at {low:.2f}–{high:.2f} µm.")
    with single_threaded_blas():
        draws = draw_surfaces(spectra, model, np.random.default_rng(0))
        prior = fit_mixture(draws, model, common_patterns(spectra))
    if out is not None:
        title = f"Fitted by `ader surfaces fit` to {len(spectra)} spectra, at {low:.2f}–{high:.2f} µm."
        write_surfaces(Path(out), prior, title)
    return prior


def _model_for(conditions: Conditions) -> ForwardModel:
    scan = Setup(conditions, ignore).scan()
    bands = scan.bands[scan.atmosphere.covers(scan.bands.centres)]
    if not FEWEST_BANDS <= len(bands) <= MOST_BANDS:
        raise InputError(
            f"A surface prior is fitted in {FEWEST_BANDS} to {MOST_BANDS} long-wave bands, and this sensor has "
            f"{len(bands)}. Leave out --sensor and --bands: the prior then serves any sensor."
        )
    return replace(scan, bands=bands).model


def _read_library(folder: Path, low: float, high: float, note: Note) -> list[Spectrum]:
    """The different spectra that cover the bands from `low` to `high` µm."""
    margin = min(SHORTFALL, (high - low) / 4)
    spectra = read_spectra(folder, low + margin, high - margin, note)
    different = list({(each.wavelengths.tobytes(), each.emissivity.tobytes()): each for each in spectra}.values())
    if len(different) < FEWEST_SPECTRA:
        raise InputError(
            f"A surface prior needs at least {FEWEST_SPECTRA} different spectra that cover {low + margin:.2f}–"
            f"{high - margin:.2f} µm, and {folder} has {len(different)}. Add more, such as those of the ECOSTRESS "
            "library, or name fewer bands with --sensor and --bands."
        )
    grid = np.linspace(low, high)
    matt = sum(reflectance_at(grid, each).mean() < MATT_LEVEL for each in different)
    if matt < FEWEST_MATT:
        raise InputError(
            f"Only {matt} of the spectra in {folder} have an emissivity over {1 - MATT_LEVEL:g}, as most of any scene "
            f"has. Check that reflectance and emissivity are not swapped, or give at least {FEWEST_MATT} such spectra."
        )
    return different
