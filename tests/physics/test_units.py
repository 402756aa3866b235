import numpy as np
import pytest

from ader_stream.physics.radiance_units import radiance_unit
from ader_stream.physics.units import path_length, spectral_unit, stated_path

TEN_MICRONS = np.array([10.0])


@pytest.mark.parametrize(
    ("worth", "spellings"),
    [
        (
            1,
            "W/m2/sr/um;W m-2 sr-1 um-1;W/(m^2 sr µm);W·m⁻²·sr⁻¹·μm⁻¹;W.m-2.sr-1.um-1",
        ),
        (
            1,
            "watts per square metre per steradian per micrometre;watts/(m*m*sr*micrometer)",
        ),
        (0.01, "microflicks;µflick;uW/cm2/sr/um;sky 3 [micro flicks];1e-6 W/cm2/sr/um;0.01 W m^{-2} sr^{-1} um^{-1}"),
        (1, "radiance_W_m2_sr_um;W/sr/m²/micron;mW/m2/sr/nm;W m**-2 um**-1 sr**-1"),
        (10, "uW/cm2/sr/nm;µW/(cm² nm sr)"),
        (1e3, "W/m2/sr/nm"),
        (1e-6, "W m-3 sr-1;W m-2 sr-1 m-1;W/m2/sr/m"),
        (0.1, "mW/(m2 sr cm-1);mW m-2 sr-1 (cm-1)-1;mW m-2 sr-1 cm;mW/m2/sr/(1/cm);RU;zenith 0.5 (mW/m^2/sr/cm^-1)"),
        (1e6, "W/cm2/sr/cm-1;W cm-2 ster-1 / cm-1;W/cm2/sr/wavenumber"),
        (1e4, "W m-2 sr-1 (m-1)-1;W/m2/sr/m-1;W/cm2/sr/um"),
    ],
)
def test_radiance(worth, spellings):
    for text in spellings.split(";"):
        assert radiance_unit(text).to_standard(np.ones(1), TEN_MICRONS) == pytest.approx(worth), text
        assert radiance_unit(text).from_standard(np.full(1, float(worth)), TEN_MICRONS) == pytest.approx(1)


def test_brightness_temperature_and_what_is_no_radiance():
    for text, value in (("K", 300), ("degC", 26.85), ("Brightness temperature (°F)", 80.33)):
        assert radiance_unit(text).to_standard(np.array([float(value)]), TEN_MICRONS) == pytest.approx(9.924, abs=1e-3)
    for text in ("W/m2/um", "W/m2/sr", "reflectance", "zenith_60", "sky k", "", "photons/s/cm2/sr/um"):
        assert radiance_unit(text) is None, text


def test_wavelengths():
    for text, value in {
        "Micrometers": 10,
        "wavelength_nm": 1e4,
        "1/cm": 1e3,
        "cm⁻¹": 1e3,
        "m-1": 1e5,
        "m": 1e-5,
    }.items():
        assert spectral_unit(text).to_micrometres(value) == pytest.approx(10)
    for text, value in {"Wavenumber": 1e3, "Angstroms": 1e5, "Millimeters": 0.01, "GHz": 29979.2458}.items():
        assert spectral_unit(text).to_micrometres(value) == pytest.approx(10)
    assert spectral_unit("wavelength") is None


def test_paths():
    lengths = {"dB/100 m": 100, "dB per km": 1e3, "km-1": 1e3, "1/m": 1, "transmittance_0.5km": 500, "dB_km": 1e3}
    lengths |= {"over 1,000 feet": 304.8, "T (0,25 km)": 250, "attenuation": None, "dB/furlong": None}
    assert {text: path_length(text) for text in lengths} == pytest.approx(lengths)
    assert [stated_path(text) for text in ("# Path length: 2 km", "length (cm) = 100", "8 um")] == [2000, 1, None]
