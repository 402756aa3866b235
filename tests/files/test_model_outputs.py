"""Tables as MODTRAN, libRadtran and their users write them."""

import numpy as np
import pytest
from support import blackbody

import ader_stream as ader
from ader_stream.errors import ignore
from ader_stream.files.air_tables import read_attenuation, read_sky
from ader_stream.files.spectra import read_spectra

MICRONS = np.array([8.0, 9.0, 10.0, 11.0, 12.5])
SKY, PASSED = np.array([6.0, 3.0, 2.0, 2.5, 5.0]), np.array([0.8, 0.95, 0.98, 0.97, 0.85])
PER_WAVENUMBER = SKY * MICRONS**2 / 1e4


def cards(zenith=0, km=100):
    return f"""T F 6    2    1    0    0    0    0    0    0    0    0    0    0   0.000   0.00
    1    0    0    3    0    0  23.00000   0.00000   0.00000   0.00000   0.00000
 -99.000 -99.000 -99.000
 -99.00000 -99.00000 -99.00000 -99.00000 -99.00000 -99.00000
   36MID-LATITUDE SUMMER
   0.00000{km * (zenith < 90):10.5f}{zenith:10.5f}{km:10.5f}   0.00000   0.00000    0
  -99  -99  -99  -99
     800.0    1250.0       1.0       2.0
    0
"""


def tape7(header, form, *columns, **geometry):
    return (
        cards(**geometry)
        + header
        + "\n"
        + "".join(form.format(*row) + "\n" for row in zip(*columns, strict=True))
        + " -9999.\n"
    )


def rows(header, *columns):
    return header + "\n" + "\n".join(" ".join(f"{value:.8g}" for value in row) for row in zip(*columns, strict=True))


SCN = "WAVLEN MCRN  TRANS  PTH THRML  THRML SCT  SURF EMIS  GRND RFLT  TOTAL RAD   DEPTH"
SCN_ROW = "{0:11.6f} 0.5000 {1:.4E}            0.0000E+00 0.0000E+00 {1:.4E}   0.693"
TP7 = "    FREQ  TOT_TRANS  PTH_THRML  THRML_SCT  SURF_EMIS  TOTAL_RAD  BBODY_T[K]"
TP7_ROW = "{0:8.3f} {2:10.8f} 1.0000E-07 1.0000-100 0.0000E+00 {1:.4E}     250.000"
SKIES = {
    "tape7": tape7(TP7, TP7_ROW, 1e4 / MICRONS, PER_WAVENUMBER / 1e4, PASSED),
    "tape7.scn, with a blank column": tape7(SCN, SCN_ROW, MICRONS, SKY / 1e4),
    "tape7.scn in nm": tape7("  WAVLEN(NM)  TRAN  TOTAL_RAD", "{:.1f} 0.5 {:.4E}", 1e3 * MICRONS, SKY / 10),
    "uvspec with directions": "".join(
        f"{1e3 * um} 0 {3 * sky} 0.3 0 {sky / 2} 0.05\n   0.000\n-0.5000 {sky} {sky}\n 1.0000 0.1 0.1\n"
        for um, sky in zip(MICRONS, PER_WAVENUMBER, strict=True)
    ),
    "uvspec, irradiance alone": "".join(
        f"{1e3 * um} 0 {np.pi * sky} 0.3 0 {sky / 2} 0.05\n" for um, sky in zip(MICRONS, PER_WAVENUMBER, strict=True)
    ),
    "a unit in the title": rows("# Radiance in mW/(m2 sr cm-1)\nwavenumber up", 1e4 / MICRONS, 1e3 * PER_WAVENUMBER),
    "other columns": rows("lambda_nm edn transmittance radiance", 1e3 * MICRONS, 3 * SKY, PASSED, SKY),
    "a marked row": rows("wavelength_um sky", [*MICRONS, 13], [*SKY, -9999]),
}


@pytest.mark.parametrize("form", SKIES)
def test_a_sky(tmp_path, form):
    (tmp_path / "sky").write_text(SKIES[form])
    table = read_sky(tmp_path / "sky", {}, ignore)
    np.testing.assert_allclose(np.column_stack([table.wavelengths, table.values]), np.c_[MICRONS, SKY], rtol=1e-4)


def test_several_runs_and_brightness_temperatures(tmp_path):
    (tmp_path / "a").write_text(SKIES["tape7"] + tape7(TP7, TP7_ROW, 1e4 / MICRONS, PER_WAVENUMBER / 2e4, PASSED))
    np.testing.assert_allclose(read_sky(tmp_path / "a", {}, ignore).values, np.c_[SKY / 2, SKY], rtol=1e-4)
    (tmp_path / "b").write_text(rows("wavelength_um brightness_temperature_K", MICRONS, 250 + MICRONS))
    np.testing.assert_allclose(read_sky(tmp_path / "b", {}, ignore).values[:, 0], blackbody(MICRONS, 250 + MICRONS))


LEVEL = {"zenith": 90, "km": 0.2}
PATHS = {
    "tape7": tape7(TP7, TP7_ROW, 1e4 / MICRONS, SKY, PASSED, **LEVEL),
    "transmittance mode": tape7(
        "    FREQ COMBIN    H2O\n    CM-1  TRANS  TRANS", "{:.3f} {:.4f} 0.9", 1e4 / MICRONS, PASSED, **LEVEL
    ),
    "uvspec": rows("# path length = 200 m", 1e3 * MICRONS, PASSED, *[0 * SKY] * 5),
    "optical depth": rows("wavelength_um optical_depth_200m", MICRONS, -np.log(PASSED)),
    "dB over a path": rows("wavelength_um  Attenuation over 200 metres (dB)", MICRONS, -10 * np.log10(PASSED)),
}


@pytest.mark.parametrize("form", PATHS)
def test_a_path(tmp_path, form):
    (tmp_path / "path").write_text(PATHS[form])
    np.testing.assert_allclose(np.exp(-200 * read_attenuation(tmp_path / "path", ignore)[0].values[:, 0]), PASSED, 1e-6)


def test_what_cannot_be_honoured_is_named(tmp_path):
    for text, as_sky, phrase in (
        (SKIES["tape7"], False, "slant path"),
        (PATHS["tape7"], True, "not the sky"),
        (PATHS["transmittance mode"], True, "no TOTAL_RAD"),
        (PATHS["uvspec"].partition("\n")[2], False, "no length of path"),
        (SKIES["tape7"].replace("2.0000E-06", "**********"), True, "Line 13"),
        (rows("wavelength_um sky_W/m2/um", MICRONS, SKY), True, "no spectral radiance"),
    ):
        (tmp_path / "t").write_text(text)
        with pytest.raises(ader.InputError, match=phrase):
            read_sky(tmp_path / "t", {}, ignore) if as_sky else read_attenuation(tmp_path / "t", ignore)


def test_an_envi_spectral_library(tmp_path):
    np.array([[500, 600, -1, 800, 900], [1000] * 5], ">i2").tofile(tmp_path / "a.sli")
    (tmp_path / "a.hdr").write_text(
        "ENVI\nsamples = 5\nlines = 2\nbands = 1\nfile type = ENVI Spectral Library\ndata type = 2\nbyte order = 1\n"
        "interleave = bsq\nwavelength units = nm\nwavelength = {8000, 9000, 10000, 11000, 12500}\n"
        "reflectance scale factor = 10000\ndata ignore value = -1\nspectra names = {Soil, Paint}"
    )
    for path in (tmp_path, tmp_path / "a.hdr"):
        soil, paint = read_spectra(path, 8, 12, ignore)
        np.testing.assert_allclose([soil.wavelengths, soil.emissivity], [[8, 9, 11, 12.5], [0.95, 0.94, 0.92, 0.91]])
        assert "paint" in paint.label
