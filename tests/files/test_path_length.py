import pytest

from ader_stream.files.air_tables import read_attenuation


@pytest.mark.parametrize(
    ("title", "name", "value", "length"),
    [
        ("", "transmittance_100m", 0.9, 100),
        ("", "transmittance over 2 km", 0.5, 2000),
        ("# path length = 300 m", "transmittance", 0.9, 300),
        ("", "optical depth 500 m", 0.2, 500),
        ("", "attenuation_db_250m", 0.5, 250),
        ("# path length = 300 m", "attenuation (dB/km)", 1.0, 300),
        ("", "attenuation (dB/km)", 1.0, 1),
        ("", "attenuation (dB/100 m)", 0.1, 1),
        ("", "attenuation_db_km", 1.0, 1),
        ("", "extinction (km-1)", 0.2, 1),
    ],
)
def test_a_table_knows_its_own_path_and_takes_no_unit_for_one(tmp_path, title, name, value, length):
    rows = "".join(f"{8 + row},{value * (1 - row / 100)}\n" for row in range(5))
    (tmp_path / "air.csv").write_text(f"{title}\nwavelength_um,{name}\n{rows}")
    assert read_attenuation(tmp_path / "air.csv", print)[0].path_length == length
