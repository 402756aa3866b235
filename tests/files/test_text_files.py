import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ader_stream as ader
from ader_stream.errors import ignore
from ader_stream.files.air_tables import read_attenuation, read_sky
from ader_stream.files.known_ranges import read_known_ranges
from ader_stream.files.spectra import read_spectrum
from ader_stream.files.text import read_text
from ader_stream.files.weather_log import Clock, WeatherLog
from ader_stream.network import wire
from ader_stream.physics.radiance_units import radiance_unit
from ader_stream.physics.units import parse_span, path_length, spectral_unit
from ader_stream.physics.weather import parse_weather

MICRONS = np.array([8.0, 8.5, 9.25, 10.0, 12.5])
DB = np.array([0.0125, 0.004, 0.0005, 0.00025, 0.008])
NEPERS = DB * np.log(10) / 10


def table(header, *columns, mark=","):
    return "\n".join([header, *(mark.join(f"{value:.12g}" for value in row) for row in zip(*columns, strict=True))])


CLEAN = table("wavelength_um,attenuation_db_per_m", MICRONS, DB)
FORMS = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": '"'
    + CLEAN.replace(",", '";"').replace(".", ",").replace(";", ",").replace("\n", '"\n"')
    + '"',
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": table("# Wavelength (microns)   Attenuation (dB/m)", MICRONS, DB, mark="   "),
    "title, blanks and footer": "Air, 3 May\n,\n\n" + CLEAN.replace("\n", "\n\n,\n") + "\nMade with MODTRAN,\n",
    "units on a second row": table("wavelength,attenuation\nµm,dB/m", MICRONS, DB),
    "other order": table(
        "Attenuation [dB/km],Wavelength [nm]", DB[[3, 0, 4, 1, 2]] * 1e3, MICRONS[[3, 0, 4, 1, 2]] * 1e3
    ),
    "a column of remarks": CLEAN.replace("\n", ",remark\n") + ",",
    "row counter": table(",wavelength_um,attenuation_db_per_m", range(5), MICRONS, DB),
    "wavenumbers": table("wavenumber (cm-1),dB/m", 1e4 / MICRONS, DB),
    "transmittance": table("wavelength_um,transmittance", MICRONS, np.exp(-NEPERS)),
    "percent over 100 m": table("wavelength_um,transmittance_100m (%)", MICRONS, 100 * np.exp(-100 * NEPERS)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("encoding", "ending"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("utf-16-le", "\r"), ("cp1252", "\r\n")]
)
def test_every_way_of_saving_a_table_reads_the_same(tmp_path, form, encoding, ending):
    (tmp_path / "t.csv").write_bytes(FORMS[form].replace("\n", ending).encode(encoding))
    found = read_attenuation(tmp_path / "t.csv", ignore)[0]
    np.testing.assert_allclose(found.wavelengths, MICRONS, rtol=1e-9)
    np.testing.assert_allclose(found.values[:, 0], NEPERS, rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        (CLEAN.partition("\n")[2], "does not name its columns"),
        (CLEAN.replace("0.004", "n/a"), "Line 3"),
        (CLEAN.replace("0.004", ""), "Line 3"),
        (CLEAN.replace("\n8,", "\n#N/A,"), "Line 2"),
        (CLEAN.replace("12.5,", "x,"), "Line 6"),
        (CLEAN.replace("0.008", "#N/A"), "Line 6"),
        (CLEAN.replace("8.5,", "8,"), "different values at one wavelength"),
        (table("wavelength_um,value", MICRONS, DB), "Name exactly one"),
        (table("wavelength_um,transmittance", MICRONS, 100 - DB), "percent"),
        (table("wavelength_um,attenuation_db_per_m", MICRONS, 1 - DB), "not air"),
    ],
)
def test_what_is_unclear_is_named(tmp_path, text, phrase):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(ader.InputError, match=phrase):
        read_attenuation(tmp_path / "t.csv", ignore)


def test_a_sky_in_another_order_and_unit(tmp_path):
    cold, warm, notes = np.array([3, 2, 1.5, 1, 4.0]), np.array([7, 7.5, 7.2, 8, 7.0]), []
    (tmp_path / "s.csv").write_text(table("89,0,wavelength_um", 100 * warm, 100 * cold, MICRONS), encoding="utf-8")
    np.testing.assert_allclose(read_sky(tmp_path / "s.csv", {}, notes.append).values.T, [cold, warm])
    assert "microflick" in notes[0]


def test_profiles(world, tmp_path):
    text, path = world.sensor.read_text(), tmp_path / "p.toml"
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        path.write_bytes(("# 40 µm\n" + text).replace("\n", "\r\n").encode(encoding))
        assert ader.load_sensor(path) == ader.load_sensor(world.sensor)
    for changed, phrase in (
        (text.replace("0.04", "0,04"), "decimal points"),
        (text.replace("width_um = 0.04", "widht_um = 40"), "'bands.width_um' is missing.*Did you mean 'width_um'"),
        (text.replace("0.04", "40"), "40 nm is 0.04"),
        (text.replace("microflick", "W/m2"), "no spectral radiance"),
        ("a = " + "[" * 5000 + "]" * 5000, "nests deeper"),
        ("a." * 100_000 + "b = 1", "nests deeper"),
    ):
        path.write_text(changed)
        with pytest.raises(ader.InputError, match=phrase):
            ader.load_sensor(path)


PIECES = [
    *"\n\r\t ,;.\"'{}[]=#-e\x00µ",
    "nan",
    "inf",
    "1e999",
    "9" * 400,
    "0",
    "-1",
    "\ufeff",
    "wavelength",
    "dB",
    "null",
]


@st.composite
def mutated(draw, text):
    for _ in range(draw(st.integers(1, 6))):
        place = draw(st.integers(0, len(text)))
        text = (
            text[:place] + draw(st.sampled_from(PIECES) | st.text(max_size=3)) + text[place + draw(st.integers(0, 8)) :]
        )
    return text.encode(draw(st.sampled_from(["utf-8", "utf-16"])), "ignore")


SAMPLES = {
    "x.hdr": "ENVI\nsamples = 2\nlines = 3\nbands = 2\ndata type = 4\ninterleave = bil\n"
    "wavelength = {8,\n9}\nfwhm = {1, 1}",
    "t.csv": CLEAN,
    "s.csv": table("wavelength_um,zenith_0,zenith_80", MICRONS, MICRONS / 4, MICRONS / 2),
    "e.txt": "X Units: Wavelength (micrometers)\nY Units:Reflectance (percent)\n"
    + table("", MICRONS, MICRONS, mark="\t"),
    "p.toml": 'name="a"\npixels=2\nradiance_unit="microflick"\n[bands]\n'
    'centres_um=[8,9]\nwidth_um=1\nnoise=1\nusable="0-1"',
    "k.csv": "frame,pixel,distance_m,doubt\n1,2,30.5,1\n3,4,50,",
    "w.csv": "Date,Time,T (°C),RH (%),p (hPa)\n06/25/2025,2:20 PM,16,62,999\n06/25/2025,2:40 PM,17±1,64,1001",
    "u.tp7": "   36 US\n   0.00000 100.00000  60.00000 100.00000\n FREQ TOT_TRANS TOTAL_RAD\n"
    + table("", 1e4 / MICRONS, DB, MICRONS / 2e6, mark=" ")
    + "\n -9999.",
    "q.txt": "16.5C±0.2;63%+-3;1010hPa;1e-3 W/(m2 sr cm-1);dB/100 m;8-12um",
    "m.json": json.dumps({"type": "scan", "scan": "s", "pixels": 2, "bands": 2, "wavelengths_um": [8, 9]}),
}


def quantities(temperature, humidity, pressure, radiance, path, span):
    units = radiance_unit(radiance), path_length(path), spectral_unit(span)
    return units, parse_weather(temperature, humidity, pressure), parse_span(span, "")


READERS = {
    "x.hdr": ader.info,
    "t.csv": lambda path: read_attenuation(path, ignore),
    "s.csv": lambda path: read_sky(path, {}, ignore),
    "e.txt": lambda path: read_spectrum(path, ignore),
    "p.toml": ader.load_sensor,
    "k.csv": lambda path: read_known_ranges(path, ignore),
    "w.csv": lambda path: WeatherLog(path, Clock(), ignore).at(1750861800),
    "u.tp7": lambda path: read_sky(path, {}, ignore),
    "q.txt": lambda path: quantities(*[*read_text(path, "", 2**20).split(";"), *[""] * 6][:6]),
    "m.json": lambda path: wire.parse([path.read_bytes()]),
}


@pytest.mark.long
@pytest.mark.parametrize("name", SAMPLES)
@given(data=st.data())
def test_parsers_either_read_or_refuse(tmp_path_factory, name, data):
    path = tmp_path_factory.getbasetemp() / name
    path.write_text(SAMPLES[name])
    assert READERS[name](path)
    path.write_bytes(data.draw(mutated(SAMPLES[name]) | st.binary(max_size=60)))
    with suppress(ader.InputError):
        READERS[name](path)


def test_known_ranges_as_people_type_them(tmp_path):
    (tmp_path / "k.csv").write_text("```csv\nFrame;Pixel;Range (ft)\n1.240;５;30,5 m\n1 300;7.000;100\n```")
    found = [(each.frame, each.pixel, each.distance) for each in read_known_ranges(tmp_path / "k.csv", pytest.fail)]
    assert found == [(1240, 5, 30.5), (1300, 7, 30.48)]
