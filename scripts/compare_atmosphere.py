"""Compare the built-in atmosphere with the published tables: compare_atmosphere.py TABLE_FOLDER PICTURE.png"""

import sys
from pathlib import Path

import numpy as np
from ader_stream_plugins.atmospheres.gases import Gases
from ader_stream_plugins.atmospheres.lines import Lines
from matplotlib.figure import Figure
from published import FINE_AIR, SCENE_AIR, WATER_AIR, Published

from ader_stream import Weather, planck
from ader_stream.physics.units import NEPERS_PER_DB

DIFFUSE = 2  # the row of the sky at 60°
TABLE_NOISE = 0.3  # W m⁻² sr⁻¹ µm⁻¹: generous, since neighbouring bands share their errors


def attenuation_rows(tables):
    """(name, µm, published dB/m, modelled dB/m)"""
    gases = Gases.load()
    water = gases.water_absorption(*WATER_AIR) + gases.isotope_absorption(*WATER_AIR)
    for name, (wavenumbers, depth), modelled in (
        ("1 nm table, 7.85 hPa", tables.fine, tables.as_fine(gases.absorption(*FINE_AIR))),
        ("scene table, 12.12 hPa", tables.scene, tables.as_scene(gases.absorption(*SCENE_AIR))),
        ("water table, 101 hPa, 296 K", tables.water, tables.as_water(water)),
    ):
        kept = (wavenumbers < 1e4 / 6.8) & (wavenumbers > 1e4 / 13.5)
        yield name, 1e4 / wavenumbers[kept], depth[kept] / NEPERS_PER_DB, modelled[kept] / NEPERS_PER_DB


def sky_residuals(sky):
    """The product's sky at 60° less a table's: as it stands, and once its error modes are fitted.

    Also the coefficients of those modes in standard deviations, as an rms.
    """
    weather, start = Weather(sky.temperature, sky.vapour), np.zeros(1)
    residual = Lines().sky_contrast(sky.bands, weather, start)[:, 0] + planck(sky.bands.centres, sky.temperature)
    residual = (residual - sky.radiance)[DIFFUSE]
    modes = Lines().sky_errors(sky.bands, weather, start)[:, 0]
    coefficients = np.linalg.solve(modes @ modes.T + TABLE_NOISE**2 * np.eye(len(modes)), modes @ residual)
    return residual, residual - coefficients @ modes, np.sqrt(np.mean(coefficients**2))


def main(tables, picture):
    figure = Figure(figsize=(10, 8), layout="constrained")
    axes = figure.subplots(3, sharex=True)
    for (name, wavelength, published, modelled), colour in zip(
        attenuation_rows(tables), ["C0", "C1", "C2"], strict=True
    ):
        relative = modelled / published - 1
        overall = np.sqrt(np.sum((modelled - published) ** 2) / np.sum(published**2))
        print(f"{name}: median residual {np.median(np.abs(relative)):.1%}, rms residual {overall:.1%} of the rms")
        axes[0].semilogy(wavelength, modelled, color=colour, lw=0.6, label=f"as the {name}")
        axes[1].plot(wavelength, 100 * relative, color=colour, lw=0.6)
    for sky, name in zip(tables.skies, ("first", "second"), strict=True):
        plain, fitted, size = sky_residuals(sky)
        before, after = (np.sqrt(np.mean(each**2)) for each in (plain, fitted))
        print(f"{name} sky table: {before:.3f} W/m2/sr/um rms, and {after:.3f} with modes at {size:.1f} std")
        axes[2].plot(sky.bands.centres, fitted, lw=0.9, label=f"{name} sky table")
    labels = "model attenuation (dB/m)", "model less table (%)", "sky less table (W m⁻² sr⁻¹ µm⁻¹)"
    for axis, label in zip(axes, labels, strict=True):
        axis.set_ylabel(label)
        axis.grid(alpha=0.3)
    axes[0].legend()
    axes[2].legend()
    axes[2].set_xlabel("wavelength (µm)")
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(Published(Path(sys.argv[1])), sys.argv[2])
