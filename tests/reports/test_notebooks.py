"""What a run's result offers in a notebook."""

import gc
import re
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from plyfile import PlyData
from support import CENTRES, PIXELS, cheap, command

import ader_stream as ader


@pytest.mark.long
def test_the_example_notebook_ranges_its_pixel(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    notebook = nbformat.read(Path(__file__).parents[2] / "docs/notebook.ipynb", 4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    *_, summary, maps, spectrum = (cell.outputs for cell in notebook.cells if cell.cell_type == "code")
    assert "Final map: typically" in summary[-1].data["text/html"]
    assert "image/png" in maps[-1].data and "image/png" in spectrum[-1].data
    distance, std = map(float, re.match(r"(\S+) ± (\S+) m", spectrum[0].text).groups())
    truth = np.load(tmp_path / "scene/truth.npz")["distance"][130, 20]
    assert abs(distance - truth) < 3 * std < truth


def test_a_result_without_a_name_lasts_as_long_as_it_is_held(world, tmp_path):
    result = ader.run(world.cube[:5], **world.settings | cheap())
    path, saved = result.store, result.save(tmp_path / "kept")
    with pytest.raises(ader.InputError, match="already exists"):
        result.save(tmp_path / "kept")
    del result
    gc.collect()
    assert not path.parent.exists()
    np.testing.assert_allclose(saved["distance"], world.cube[:5, :, 0] / 100, rtol=1e-6)


def test_a_note_stays_text(world):
    class Noting(ader.Ranger):
        def prepare(self, scan):
            scan.note("Warning: <script>")

        def process(self, block):
            return {"distance": np.ones(block.shape)}

    assert (
        "Warning: &lt;script&gt;" in ader.run(world.cube[:5], **world.settings | cheap(ranger=Noting()))._repr_html_()
    )


def test_an_xarray_has_angles_and_wavelengths(plain):
    settings = plain.settings | {"emissivity": True, "keep_radiance": True, "finisher": "none"}
    data = ader.run(plain.cube[:5], **settings).to_xarray()
    np.testing.assert_allclose(data["azimuth"], [-0.4, -0.2, 0, 0.2, 0.4], atol=1e-12)
    assert float(data["elevation"][0]) == pytest.approx(5 - 5 / PIXELS)
    np.testing.assert_allclose(data["calibrated_radiance"]["band_wavelength"], CENTRES)
    assert data["emissivity"]["wavelength"].values[[0, -1]] == pytest.approx(CENTRES[[0, -1]])


def test_a_point_cloud_takes_the_angles_that_the_profile_lacks(world, tmp_path):
    blind = world.sensor.read_text().replace("slit_fov_deg = 10.0\n", "").replace("scan_fov_deg = 30.0\n", "")
    (tmp_path / "blind.toml").write_text(blind)
    store = world.run(world.cube[:4], tmp_path / "out", **cheap(sensor=tmp_path / "blind.toml")).path
    words = "export", store, "--format", "ply", "--out", tmp_path / "a.ply"
    assert "--slit-fov DEG and --scan-fov DEG" in command(*words).stderr
    assert command(*words, "--slit-fov", 24, "--scan-fov", 80).returncode == 0
    x, y, z = (PlyData.read(tmp_path / "a.ply")["vertex"][axis][0] for axis in "xyz")
    assert np.degrees([np.arctan2(x, y), np.arctan2(z, np.hypot(x, y))]) == pytest.approx([-30, 11.5], abs=1e-3)


def test_a_spectrometers_files_are_fitted_as_one_table(plain, tmp_path):
    spectra = {"wall": plain.cube[0, 10], "tree": plain.cube[1, 12]}
    for name, spectrum in spectra.items():
        rows = np.column_stack([1e3 * CENTRES, spectrum])
        np.savetxt(tmp_path / f"{name}.txt", rows, "%.9g", header="Scans: 16\nWavelength(nm) Radiance", comments="")
    rows = np.column_stack([CENTRES, *spectra.values()])
    np.savetxt(tmp_path / "both.csv", rows, "%.9g", ",", header="wavelength_um,wall,tree", comments="")
    files = [tmp_path / f"{name}.txt" for name in spectra]
    assert ader.fit(files, **plain.settings) == ader.fit(tmp_path / "both.csv", **plain.settings)
    files[1].write_text("wavelength_um,radiance\n" + "".join(f"{each + 0.01},800\n" for each in CENTRES))
    with pytest.raises(ader.InputError, match="other wavelengths"):
        ader.fit(files, **plain.settings)
