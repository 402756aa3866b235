"""Ranges a few spectra from a table, for people who have no cube."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.config.pipeline import build_stages
from ader_stream.config.settings import Processing
from ader_stream.contracts.sources import Layout, Request
from ader_stream.contracts.stages import STAGE_KINDS, STANDARD_OUTPUTS, Scan, Surface
from ader_stream.engine.blas import single_threaded_blas
from ader_stream.engine.chain import Chain
from ader_stream.engine.dependencies import check_chain
from ader_stream.engine.own_surfaces import warn_of_unused_surfaces
from ader_stream.engine.setup import Setup
from ader_stream.engine.stage_checks import label, reach_of
from ader_stream.engine.streaming.blocks import Rows
from ader_stream.errors import InputError, Note, ignore
from ader_stream.files.gate import Gate
from ader_stream.files.tables import read_spectra_of_files
from ader_stream.physics import Array
from ader_stream.physics.radiance_units import known_unit
from ader_stream.plugin import validate
from ader_stream.reports.modelled import ModelledSpectrum, modelled_spectrum
from ader_stream.sources.conversion import UnitConversion
from ader_stream.sources.matching import match_bands
from ader_stream.spectra.result import SpectrumFit

RESULTS = [output.name for output in STANDARD_OUTPUTS]


def fit(
    table: str | PathLike[str] | Sequence[str | PathLike[str]],
    *,
    figure: str | PathLike[str] | None = None,
    overwrite: bool = False,
    note: Note = ignore,
    **settings: Any,
) -> dict[str, SpectrumFit]:
    """Calibrate from all the spectra in `table` together, and range each. Returns them by their columns' names.

    The table has a column of wavelengths, as the sensor's headers give them, and a column for each spectrum in the
    profile's unit. It may also be several files with the same wavelengths, one for each spectrum, which has its
    file's name. `settings` are those of `run` that name the sensor, the weather and the stages.
    `figure` names a picture to draw, which replaces a file only with `overwrite`.

    >>> ader.fit("spectra.csv", figure="fit.png", **air)["wall"].distance
    """
    chosen = validate(Processing, settings, "fit")
    paths = [Path(each).expanduser() for each in ([table] if isinstance(table, str | PathLike) else table)]
    names, wavelengths, values, units = read_spectra_of_files(paths, note)
    gate = Gate([*paths, *chosen.inputs()], overwrite)
    picture = None if figure is None else _check_figure(Path(figure).expanduser(), gate, len(names))
    with single_threaded_blas():
        chain, numbers = _chain_for(chosen, str(paths[0]), wavelengths, len(names), cache(note))
        assert isinstance(chain.conversion, UnitConversion)
        for column, unit in enumerate(units):
            if unit is not None:
                standard = unit.to_standard(values[:, column], wavelengths)
                values[:, column] = known_unit(chain.conversion.unit).from_standard(standard, wavelengths)
        frame = Rows(0, 1, [values.T[None, :, numbers].astype(np.float32)])
        pipeline = chain.prepare(chain.learn(frame.parts))
        results, radiance = next(pipeline.process([frame], 1)).results, pipeline.calibrated(frame)
        warn_of_unused_surfaces(pipeline.scan)
        fits = {
            name: _describe(pipeline.scan, radiance[0, column], {key: results[key][0, column] for key in RESULTS})
            for column, name in enumerate(names)
        }
    if picture is not None:
        from ader_stream.reports.maps import save_figure
        from ader_stream.spectra.figure import draw_fits

        save_figure(draw_fits(fits), picture, dpi=100)
    return fits


def _check_figure(path: Path, gate: Gate, spectra: int) -> Path:
    from ader_stream.reports.maps import picture_type
    from ader_stream.spectra.figure import MOST_ROWS

    picture_type(path)
    gate.allow(path)
    if spectra > MOST_ROWS:
        raise InputError(f"A figure holds {MOST_ROWS} spectra and the table has {spectra}. Leave out --figure.")
    return path


def _chain_for(chosen: Processing, table: str, wavelengths: Array, spectra: int, note: Note) -> tuple[Chain, Array]:
    """The stages for one frame whose pixels are the spectra, and the table's rows that they use."""
    setup = Setup(chosen, note, uses=STAGE_KINDS)
    if setup.profile.radiance_unit == "counts":
        raise InputError(f"The profile '{setup.profile.name}' is in counts. Give radiance, and its radiance_unit.")
    request = Request(table, setup.profile.changed(pixels=spectra), note=note)
    numbers, bands = match_bands(Layout(spectra, len(wavelengths), 1, wavelengths), request, chosen.bands)
    choices = {kind: getattr(chosen, kind) for kind in STAGE_KINDS}
    stages = build_stages(setup.registry, chosen.pipeline, choices, setup.options, note)
    for stage in stages:
        if any(reach_of(stage)) and (choices[stage.kind] or stage.kind != "refiner" or stage.options.model_fields_set):
            raise InputError(f"The {label(stage)} looks at neighbours, and a table's spectra have none. Leave it out.")
    stages = [stage for stage in stages if not any(reach_of(stage))]
    check_chain(stages, setup.registry, note)
    scan = replace(setup.scan(), pixels=spectra, bands=bands)
    return Chain(scan, stages, setup.registry, UnitConversion(setup.profile.radiance_unit, bands.stated)), numbers


def _describe(scan: Scan, radiance: Array, results: dict[str, Any]) -> SpectrumFit:
    surface, measured = Surface(results["surface"]), radiance.astype(float)
    modelled = ModelledSpectrum(np.full(len(measured), np.nan), np.nan, 0)
    if np.isfinite(measured).all() and (measured > 0).any():
        modelled = modelled_spectrum(scan, measured, float(results["distance"]), surface == Surface.SKY)
    return SpectrumFit(
        surface=surface.name.lower(),
        distance=_rounded(results["distance"]),
        distance_std=_rounded(results["distance_std"]),
        temperature=_rounded(results["temperature"]),
        temperature_std=_rounded(results.get("temperature_std", np.nan)),
        residual_rms=_rounded(np.sqrt(np.mean((measured - modelled.radiance) ** 2))),
        quality=int(results["quality"]),
        wavelengths=scan.bands.centres,
        measured=measured,
        modelled=modelled.radiance,
        chi2=_rounded(modelled.chi2),
        degrees_of_freedom=modelled.degrees_of_freedom or None,
    )


def _rounded(figure: float) -> float | None:
    """To the digits that float32 holds. None is no estimate."""
    return float(f"{figure:.6g}") if np.isfinite(figure) else None
