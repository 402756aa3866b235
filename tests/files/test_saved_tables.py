"""Text files as spreadsheets save them, and as an interrupted copy leaves them."""

import json
from datetime import datetime

import numpy as np
import pytest

import ader_stream as ader
from ader_stream.engine.provenance.saved_calibration import load_calibration
from ader_stream.errors import ignore
from ader_stream.files.air_tables import read_sky
from ader_stream.files.delimited import read_columns
from ader_stream.files.envi import read_header
from ader_stream.files.known_ranges import read_known_ranges
from ader_stream.files.responses import read_responses
from ader_stream.files.spectra import read_spectrum
from ader_stream.files.tables import read_named_spectra
from ader_stream.files.text import read_toml
from ader_stream.physics.radiance_units import radiance_unit


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "file").write_text(text, encoding="utf-8")
        return tmp_path / "file"

    return save


def ranges(path):
    notes = []
    return [each.distance for each in read_known_ranges(path, notes.append)], " ".join(notes)


@pytest.mark.parametrize(
    "rows",
    [
        '"1,250",8.5\n950,7.125',
        "1.250;8,5\n950;7,125",
        "1\u00a0250;8,5\n950;7,125",
        "1'250;8.5\n950;7.125",
        "1,250\t8.500\n950.0\t7.125",
        "1250,0;8.5\n950,000;7.125",
    ],
)
def test_thousands_are_told_by_the_other_cells(saved, rows):
    assert read_columns(saved(rows + "\n"), "table").values.tolist() == [[1250, 8.5], [950, 7.125]]


def test_marks_that_nothing_tells_apart(saved):
    assert read_columns(saved("8,125;7,250\n9,375;7,500\n"), "table").values.tolist() == [[8.125, 7.25], [9.375, 7.5]]
    with pytest.raises(ader.InputError, match="separator of thousands"):
        read_columns(saved("1,250\t8.500\n950\t7.125\n"), "table")


@pytest.mark.parametrize(
    "rows", ['1,1,46.5\n2,2,"1,250"', "1;1;46,5\n2;2;1.250", "1;1;46,5 m\n2;2;1.250 m", "1;1;46,5\n2;2;1 250"]
)
def test_a_known_range_with_grouped_thousands(saved, rows):
    header = rows[1].join(["frame", "pixel", "distance_m"])
    assert ranges(saved(f"{header}\n{rows}\n")) == ([46.5, 1250], "")


def test_a_known_range_in_doubt_is_named(saved):
    assert "'1,250' in line 2" in ranges(saved('frame,pixel,distance_m\n1,1,"1,250"\n'))[1]
    assert ranges(saved("frame,pixel,distance_m\n1,1,12.345\n")) == ([12.345], "")
    assert "line 2" in ranges(saved("frame,pixel,distance_m\n#N/A,1,30\n2,2,40\n"))[1]
    assert "cut short" in ranges(saved("frame,pixel,distance_m\n1,1,46.5\n2,2,4"))[1]
    assert "cut short" in ranges(saved("frame,pixel,distance_m,std_m\n1,1,46.5,1\n2,2,13"))[1]
    assert ranges(saved("frame,pixel,distance_m\n1,1,146.5\n2,2,40")) == ([146.5, 40], "")


def test_responses_in_nanometres_that_read_as_micrometres(saved):
    with pytest.raises(ader.InputError, match="separator of thousands"):
        read_responses(saved("wavelength_nm;band\n8.000;0\n8.050;0.5\n8.100;1\n8.150;0.5\n8.200;0\n"), np.array([8.1]))


def test_cells_in_percent(saved):
    text = "wavelength_um,reflectance\n8,0.5%\n9,4%\n10,4.5 %\n11,1%\n"
    np.testing.assert_allclose(read_spectrum(saved(text), ignore).emissivity, [0.995, 0.96, 0.955, 0.99])
    with pytest.raises(ader.InputError, match="% after some"):
        read_spectrum(saved(text.replace("4%", "0.04")), ignore)


@pytest.mark.parametrize(
    ("above", "cut", "whole"),
    [
        ("985.25 990.5", "98", "980"),
        ("1050 1000", "95", "950"),
        ("0.950 0.945", "0.9", "0.900"),
        ("0.95 0.945", "0.", "0.9"),
        ("8.1234 8.432", "8", "8.5"),
        ("2.5E-06 2.6E-06", "2.7", "2.7E-06"),
        ("2.5E-06 2.6E-06", "2.7E-0", "2.7E-06"),
    ],
)
def test_a_table_cut_in_its_last_number(saved, above, cut, whole):
    start = "".join(f"{place},{cell}\n" for place, cell in enumerate(above.split())) + "2,"
    with pytest.raises(ader.InputError, match="line 3, which looks cut short"):
        read_columns(saved(start + cut), "table")
    for ending in (whole, cut + "\n"):
        assert read_columns(saved(start + ending), "table").values[-1, 1] == float(ending)


@pytest.mark.parametrize(
    "whole",
    [
        "WAVLEN(NM)  TRAN  TOTAL_RAD" + "".join(f"\n{nm:7.1f} 0.5 3.5000E-01" for nm in range(8000, 12000, 1000)),
        "\n".join(f"{nm} 0 9 0.3 0 1.5 0.05\n-0.5 3.5000e+00" for nm in range(8000, 12000, 1000)),
    ],
    ids=["MODTRAN", "libRadtran"],
)
def test_a_model_output_cut_in_its_last_number(saved, whole):
    np.testing.assert_allclose(read_sky(saved(whole), {}, ignore).values, 3.5)
    with pytest.raises(ader.InputError, match="cut short"):
        read_sky(saved(whole[:-8]), {}, ignore)


@pytest.mark.parametrize(
    ("names", "unit"),
    [
        ("a,b,c", None),
        ("C,F,K", None),
        ("c", None),
        ("bright roof c", None),
        ("K", "K"),
        ("T_bright_K", "K"),
        ("microflicks of wall c", "microflick"),
        ("°C", "C"),
        ("BT_C,brightness temperature C", "C"),
    ],
)
def test_a_letter_names_a_spectrum_and_is_no_unit(saved, names, unit):
    count = names.count(",") + 1
    rows = "".join(f"{um}{f',{um / 2}' * count}\n" for um in (8, 9, 11, 12))
    units = read_named_spectra(saved(f"wavelength_um,{names}\n{rows}"), ignore)[3]
    assert units == [unit and radiance_unit(unit)] * count


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("02:30:00 PM", "14:30"),
        ("2:30 pm", "14:30"),
        ("14:30:00,5", "14:30:00.5"),
        ("14:30:00 +02:00", "14:30+02:00"),
        ("14:30:00 UTC+2", "14:30+02:00"),
        ("14:30:00 CEST", "14:30+02:00"),
        ("UTC TIME: 14:30:00", "14:30Z"),
    ],
)
def test_the_time_in_a_header_as_windows_writes_it(saved, written, meant):
    header = read_header(saved(f"ENVI\nacquisition date = 2025-06-25\nacquisition time = {written}\n"))
    assert header.taken == datetime.fromisoformat(f"2025-06-25T{meant}")


def test_a_windows_path_in_toml_gets_its_remedy(saved):
    with pytest.raises(ader.InputError, match="single quotes"):
        read_toml(saved('response = "C:\\Users\\me\\curves.csv"'), "profile")


@pytest.mark.parametrize(
    ("value", "phrase"), [("NaN", "shift_um"), ("null", "shift_um"), ('"n/a"', "shift_um"), ("0,02", "line 1 column")]
)
def test_a_calibration_that_was_edited(saved, value, phrase):
    stage = {"shift_um": 0.02, "shift_um_std": 0.001, "remark": None}
    text = json.dumps({"format": 1, "pixels": 4, "centres_um": [8, 9], "names": ["mine"], "stages": [stage]})
    assert load_calibration(saved(text))["stages"] == [stage]
    with pytest.raises(ader.InputError, match=phrase):
        load_calibration(saved(text.replace("0.02", value)))
