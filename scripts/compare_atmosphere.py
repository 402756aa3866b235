"""Compare the built-in atmosphere with the published tables: compare_atmosphere.py TABLE_FOLDER PICTURE.png"""

import sys
from pathlib import Path

import numpy as np
from ader_stream_plugins.atmospheres.gases import Gases
from ader_stream_plugins.atmospheres.lines import Lines
from matplotlib.figure import Figure
from published import Published
from scipy.optimize import minimize_scalar

from ader_stream import Weather, planck
from ader_stream.physics.radiometry import NEPERS_PER_DB


def attenuation_rows(tables):
    """(name, µm, published dB/m, modelled dB/m)"""
    gases = Gases.load()
    for name, (wavenumbers, depth), modelled in (
        ("1 nm table, 7.85 hPa", tables.fine, tables.as_fine(gases)),
        ("scene table, 12.12 hPa", tables.scene, tables.as_scene(gases)),
        ("water table, 101 hPa, 296 K", tables.water, tables.as_water(gases)),
    ):
        kept = (wavenumbers < 1e4 / 6.8) & (wavenumbers > 1e4 / 13.5)
        yield name, 1e4 / wavenumbers[kept], depth[kept] / NEPERS_PER_DB, modelled[kept] / NEPERS_PER_DB


def best_sky(sky):
    """The humidity in hPa that suits a sky table best, and the product's sky there less the table."""

    def residual(vapour):
        contrast = Lines().sky_contrast(sky.bands, Weather(sky.temperature, round(vapour, 1)), np.zeros(1))[:, 0]
        return contrast + planck(sky.bands.centres, sky.temperature) - sky.radiance

    search = {"bounds": (3, 17), "method": "bounded", "options": {"xatol": 0.2}}
    vapour = minimize_scalar(lambda value: np.mean(residual(value) ** 2), **search).x
    return vapour, residual(vapour)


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
        vapour, residual = best_sky(sky)
        print(f"{name} sky table: {np.sqrt(np.mean(residual**2)):.3f} W/m2/sr/um rms at {vapour:.1f} hPa")
        axes[2].plot(sky.bands.centres, np.sqrt(np.mean(residual**2, axis=0)), lw=0.9, label=f"{name} sky table")
    labels = "model attenuation (dB/m)", "model less table (%)", "rms over zeniths\n(W m⁻² sr⁻¹ µm⁻¹)"
    for axis, label in zip(axes, labels, strict=True):
        axis.set_ylabel(label)
        axis.grid(alpha=0.3)
    axes[0].legend()
    axes[2].legend()
    axes[2].set_xlabel("wavelength (µm)")
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(Published(Path(sys.argv[1])), sys.argv[2])
