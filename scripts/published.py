"""The published atmosphere tables, each with the conditions and the response under which it was made."""

from dataclasses import dataclass

import numpy as np
from ader_stream_plugins.atmospheres.line_list import STEP, WAVENUMBERS
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter1d

from ader_stream import Bands
from ader_stream.physics.units import NEPERS_PER_DB

DOBSON_IN_OZONE_CELL = 5e-5 * 1e5 * 273.15 / 296  # mixing ratio × 1 m in units of 10 µm, at 0 °C
# Temperature in K, and total and vapour pressures in hPa.
FINE_AIR = 288.2, 1013.25, 7.85
SCENE_AIR = 289.7, 1010.0, 12.12
WATER_AIR = 296.0, 1013.25, 101.325


def blur(values, width):
    """A spectrum on the model's grid, seen at a resolution of `width` cm⁻¹."""
    return gaussian_filter1d(values, width / 2.3548 / STEP, mode="nearest")


@dataclass
class Sky:
    bands: Bands
    radiance: np.ndarray
    temperature: float
    vapour: float

    def __post_init__(self):
        offsets = (1e4 / WAVENUMBERS - self.bands.centres[:, None]) / self.bands.widths[:, None]
        weights = np.exp2(-4 * offsets**2) / WAVENUMBERS**2
        self.response = np.where(np.abs(offsets) < 2, weights / weights.sum(axis=1, keepdims=True), 0).astype("f4")


class Published:
    """`fine`, `scene`, `water` and `ozone` are each (ascending wavenumbers, optical depth)."""

    fine_widths = 0.7, 1.3  # cm⁻¹, above and below 8 µm: the 1 nm table is in two pieces.
    band_width = 4.2

    def __init__(self, folder):
        fine = np.load(folder / "transmittance_atten_1mAir.npy")[::-1]
        self.fine = 1e4 / fine[:, 0], fine[:, 2] * NEPERS_PER_DB
        scene = loadmat(folder / "attenuation.mat")
        centres = scene["lambda"].ravel()[:247]
        self.scene = 1e4 / centres[::-1], scene["attenuation"].ravel()[246::-1] * NEPERS_PER_DB
        water, ozone = (np.loadtxt(folder / f"transmittance_{gas}.txt")[::-1] for gas in ("water_vapor", "ozone"))
        self.water = 1e4 / water[:, 0], -np.log(water[:, 1])
        self.ozone = 1e4 / ozone[:, 0], -np.log(ozone[:, 1]) / DOBSON_IN_OZONE_CELL
        first = loadmat(folder / "I_downwelling_res.mat")["I_downwelling_res"][:247].T
        second = np.load(folder / "downwelling_IHTest202204_LWHSI2.npz")
        self.skies = [
            Sky(Bands.of(centres, 0.046), first / 100, 289.7, 12.12),
            Sky(
                Bands.of(second["wavelength"], 0.04), second["downwelling"] / 100, 288.0, 12.12
            ),  # Its weather is a guess.
        ]

    def as_fine(self, absorption):
        """An absorption in m⁻¹ on the model's grid, as that table would list it."""
        transmittance = np.exp(-absorption)
        blurred = np.where(
            WAVENUMBERS > 1250, blur(transmittance, self.fine_widths[1]), blur(transmittance, self.fine_widths[0])
        )
        return np.interp(self.fine[0], WAVENUMBERS, -np.log(blurred))

    def as_scene(self, absorption):
        return self._seen(absorption, self.scene[0])

    def as_water(self, absorption):
        return self._seen(absorption, self.water[0])

    def _seen(self, absorption, wavenumbers):
        return np.interp(wavenumbers, WAVENUMBERS, -np.log(blur(np.exp(-absorption), self.band_width)))
