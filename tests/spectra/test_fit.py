import json
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import AIR, CENTRES, assert_refused, command, render

import ader_stream as ader

REAL = {"sensor": "ih-lwhsi1", "air_temperature": "289.7K", "humidity": "12.12hPa", "pressure": "1010hPa"}
NAMES = ["wall", "$x_1^{ panel", "sky", "even"]


@pytest.fixture(scope="module")
def rows():
    """Four spectra in microflicks, from a sensor whose wavelengths are 30 nm longer than it says."""
    true = CENTRES + 0.03
    spectra = [
        render(80, AIR + 6, 0.97, wavelength=true),
        render(45, AIR, 0.1, (0.2, 0.15, 0.1, 0.05, 0), true),
        render(0, AIR, 0, (0, 0, 0, 1, 0), true),
        render(50, AIR, wavelength=true),
    ]
    return np.column_stack([CENTRES, 100 * np.transpose(spectra) + np.random.default_rng(0).normal(0, 1, (240, 4))])


def save(path, rows, names=NAMES):
    np.savetxt(path, rows, "%.5f", ",", header=",".join(["wavelength_um", *names]), comments="")
    return path


def test_each_spectrum_is_classed_and_ranged(world, rows, tmp_path):
    table = save(tmp_path / "a.csv", rows)
    result = command("fit", table, *world.flags, "--json", "--figure", tmp_path / "a.png", installed=True)
    found = json.loads(result.stdout)["spectra"]
    assert [each["surface"] for each in found.values()] == ["emissive", "reflective", "sky", "emissive"]
    assert [each["distance"] for each in found.values()] == pytest.approx([80, 45, None, None], abs=6)
    assert [each["quality"] for each in found.values()] == [0, 0, 0, ader.Quality.LOW_CONTRAST]
    assert found["wall"]["temperature"] == pytest.approx(AIR + 6, abs=0.5)
    assert found["wall"]["residual_rms"] == pytest.approx(0.01, rel=0.15)
    assert [each["degrees_of_freedom"] for each in found.values()] == [239, 239, 240, 240]
    assert found["wall"]["chi2"] == pytest.approx(239, rel=0.3)
    assert Image.open(tmp_path / "a.png").height > 700
    assert_refused(command("fit", table, *world.flags, "--figure", tmp_path / "a.png"), "--overwrite")


def test_the_command_prints_flags_and_chi2(plain, rows, tmp_path):
    table = save(tmp_path / "a.csv", rows)
    printed = command("fit", table, *plain.flags).stdout
    assert "low_contrast" in printed
    assert f"{ader.fit(table, **plain.settings)['wall'].chi2:.0f}/239" in printed


def test_the_order_of_rows_and_the_unit_of_wavelength_change_nothing(plain, rows, tmp_path):
    other = save(tmp_path / "b.csv", rows[::-1] * [1000, 1, 1, 1, 1])
    other.write_text(other.read_text().replace("wavelength_um", "Wavelength (nm)"))
    assert ader.fit(other, **plain.settings) == ader.fit(save(tmp_path / "a.csv", rows), **plain.settings)


def test_the_curve_does_not_follow_the_noise_and_chi2_grows_with_it(plain, tmp_path):
    mirror = 100 * render(45, AIR, 0.1, (0.2, 0.15, 0.1, 0.05, 0))
    noise = np.random.default_rng(0).normal(0, 1, 240)
    spectra = [mirror + noise, mirror + noise + 3 * (np.arange(240) == 80), mirror + 3 * noise]
    table = save(tmp_path / "a.csv", np.column_stack([CENTRES, *spectra]), ["usual", "nudged", "noisy"])
    usual, nudged, noisy = ader.fit(table, **plain.settings).values()
    assert nudged.modelled[80] == pytest.approx(usual.modelled[80], abs=0.003)
    assert usual.chi2 < 1.2 * usual.degrees_of_freedom < noisy.chi2 / 2


@pytest.mark.long
def test_a_lone_spike_is_named_and_filled_in(world, rows, tmp_path):
    spiked, notes = rows.copy(), []
    spiked[100, 1] += 20
    wall = ader.fit(save(tmp_path / "a.csv", spiked), note=notes.append, **world.settings)["wall"]
    assert f"1 in all: pixel 0 at {CENTRES[100]:.3f} µm" in notes[-1]
    assert (wall.quality, wall.distance) == (0, pytest.approx(80, abs=6))


@pytest.mark.parametrize(
    ("damage", "phrase"),
    [
        (lambda lines: [], "no rows"),
        (lambda lines: lines[:1], "no rows"),
        (lambda lines: [*lines[:50], lines[50].rsplit(",", 1)[0], *lines[51:]], "Line 51"),
        (lambda lines: [*lines[:50], lines[50].rsplit(",", 1)[0] + ",nan", *lines[51:]], "Line 51"),
        (lambda lines: [*lines[:-1], lines[-1] + ",7"], "Line 241"),
        (lambda lines: [lines[0], *(line.rsplit(",", 1)[0] + ",abc" for line in lines[1:])], "'even'.*no numbers"),
        (lambda lines: [lines[0], *(line.rsplit(",", 1)[0] for line in lines[1:])], "'even'.*no numbers"),
        (lambda lines: [lines[0].replace("even", "sky"), *lines[1:]], "two columns named 'sky'"),
        (lambda lines: [line.split(",", 1)[1] for line in lines], "no wavelengths"),
    ],
)
def test_a_damaged_table_is_refused(world, rows, tmp_path, damage, phrase):
    table = save(tmp_path / "a.csv", rows)
    table.write_text("\n".join(damage(table.read_text().splitlines())))
    with pytest.raises(ader.InputError, match=phrase):
        ader.fit(table, **world.settings)


def test_real_spectra(data):
    """LiDAR puts both panels at 46.5 m. docs/accuracy.md has a row for each spectrum."""
    found = ader.fit(data / "radiance/ih_path5_step1_five.csv", **REAL)
    assert [each.surface for each in found.values()] == ["reflective", "emissive", "emissive", "emissive", "sky"]
    assert not any(each.quality & ader.Quality.POOR_FIT for each in found.values())
    assert max(found[name].residual_rms for name in ("panel_2", "grass", "forest")) < 0.009
    assert found["panel_1"].residual_rms < 0.021
    for name in ("panel_1", "panel_2"):
        assert abs(found[name].distance - 46.5) < 1.2 * found[name].distance_std
    page = (Path(__file__).parents[2] / "docs/accuracy.md").read_text()
    rows = re.findall(r"(?m)^\| `(\w+)`.*?\| (\d+) ± (\d+) m", page)
    assert len(rows) == 4
    for name, *figures in rows:
        assert [found[name].distance, found[name].distance_std] == pytest.approx(list(map(float, figures)), rel=0.1)
