"""Measured, modelled and residual spectra, a row for each."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from ader_stream.files.names import printable
from ader_stream.spectra.result import SpectrumFit

MOST_ROWS = 24
UNIT = "W m⁻² sr⁻¹ µm⁻¹"


def draw_fits(fits: Mapping[str, SpectrumFit]) -> Figure:
    figure = Figure(figsize=(11, 0.4 + 2.1 * len(fits)), layout="constrained")
    rows = figure.subplots(len(fits), 2, sharex=True, squeeze=False)
    for (spectrum, residual), (name, fit) in zip(rows, fits.items(), strict=True):
        ranged = "" if fit.distance is None else f", {fit.distance:.0f} m"
        std = "" if fit.distance is None or fit.distance_std is None else f" ± {fit.distance_std:.0f} m"
        spectrum.set_title(f"{printable(name)[:60]}: {fit.surface}{ranged}{std}", loc="left", parse_math=False)
        spectrum.plot(fit.wavelengths, fit.measured, ".", color="0.25", markersize=3, label="measured")
        spectrum.plot(fit.wavelengths, fit.modelled, color="#d55e00", linewidth=1, label="modelled")
        spectrum.set_ylabel(UNIT)
        residual.axhline(0, color="0.8", linewidth=1)
        residual.plot(fit.wavelengths, fit.measured - fit.modelled, color="#0072b2", linewidth=1)
        residual.set_title(_residual_title(fit), loc="left")
    rows[0, 0].legend()
    for axes in rows[-1]:
        axes.set_xlabel("wavelength (µm)")
    return figure


def _residual_title(fit: SpectrumFit) -> str:
    if fit.chi2 is None:
        return "residual"
    return f"residual: rms {fit.residual_rms:.4f}, χ² {fit.chi2:.0f} for {fit.degrees_of_freedom} degrees of freedom"
