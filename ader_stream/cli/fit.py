"""The command for a few spectra."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import ader_stream
from ader_stream.cli.output import note, show, show_json, show_table
from ader_stream.cli.shared import CONDITIONS, STAGES, Json, Overwrite, file_option, with_options

FIGURE = {"figure": file_option("Draw the measured, modelled and residual spectra."), "overwrite": Overwrite}
FIGURES = (
    "surface",
    "distance",
    "distance_std",
    "temperature",
    "temperature_std",
    "residual_rms",
    "quality",
    "chi2",
    "degrees_of_freedom",
)
HEADINGS = (
    "spectrum",
    "class",
    "distance (m)",
    "std (m)",
    "temperature (K)",
    "std (K)",
    "residual (W/m2/sr/um)",
    "chi2/dof",
    "flags",
)


@with_options(CONDITIONS, STAGES, FIGURE)
def fit(
    table: Annotated[list[Path], Argument(metavar="TABLE...", help="Wavelengths, and a column for each spectrum.")],
    json: Json = False,
    **settings: Any,
) -> None:
    """Range a few spectra from a table, or from a spectrometer's files."""
    fits = ader_stream.fit(table, note=note, **settings)
    if json:
        show_json({"spectra": {name: {key: getattr(each, key) for key in FIGURES} for name, each in fits.items()}})
        return
    rows: list[tuple[object, ...]] = [HEADINGS]
    for name, each in fits.items():
        residual = None if each.residual_rms is None else f"{each.residual_rms:.4f}"
        flags = ", ".join(str(flag.name).lower() for flag in ader_stream.Quality(each.quality))
        chi2 = None if each.chi2 is None else f"{each.chi2:.0f}/{each.degrees_of_freedom}"
        estimates = each.distance, each.distance_std, each.temperature, each.temperature_std
        rows.append((name, each.surface, *estimates, residual, chi2, flags or "none"))
    show_table(rows)
    if "figure" in settings:
        show(f"Picture: {settings['figure']}")
