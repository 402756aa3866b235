import json

import numpy as np
import pytest
from support import assert_refused, cheap, command

import ader_stream as ader
from ader_stream.files.spectra import read_spectra
from ader_stream.files.surfaces import read_surfaces, surfaces_table
from ader_stream.model.surface_prior import SHIPPED_FILE, surface_kinds
from ader_stream.store.reader import DistanceMap
from ader_stream.viewer.spectra import SpectrumReader

GRID = np.arange(7.5, 13.5, 0.02)
PEAK = np.exp(-0.5 * ((GRID - 10.3) / 0.08) ** 2)  # where no mineral of the shipped prior has one


def write_table(path, reflectances, name="reflectance", grid=GRID):
    header = ",".join(["wavelength_um", *(f"{name} {index}" for index in range(len(reflectances)))])
    np.savetxt(path, np.column_stack([grid, *reflectances]), "%.6g", ",", header=header, comments="")
    return path


def peaked(count):
    return [0.02 + 0.003 * index + 0.02 * (index + 1) * PEAK for index in range(count)]


@pytest.fixture(scope="module")
def mine(world, tmp_path_factory):
    """Fitted by the command, in few bands to be quick."""
    folder = tmp_path_factory.mktemp("mine")
    ader.load_sensor(world.sensor).changed(subsets={"peak": list(range(100, 132, 2))}).save(folder / "sensor.toml")
    table = write_table(folder / "lab.csv", peaked(9))
    words = "--sensor", folder / "sensor.toml", "--bands", "peak", "--json"
    result = command("surfaces", "fit", table, "--out", folder / "mine.toml", *words, installed=True)
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout)["levels"] == read_surfaces(folder / "mine.toml").levels.tolist()
    return folder / "mine.toml"


def test_the_fitted_prior_expects_its_materials_and_ends_with_a_mirror(mine):
    prior, near = read_surfaces(mine), np.abs(GRID - 10.3) < 0.3

    def cost(prior):
        covariances = prior.reflectance_moments(GRID[near]) + 0.002**2 * np.eye(near.sum())
        unseen = (0.03 + 0.13 * PEAK)[near]
        return min(unseen @ np.linalg.solve(each, unseen) + np.linalg.slogdet(each)[1] for each in covariances)

    assert cost(prior) < cost(surface_kinds()) - 20
    assert prior.levels[-1] == surface_kinds().levels[-1]
    assert prior.shares.sum() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("reflectances", "form", "message"),
    [
        (peaked(7), {}, "at least 8 different spectra .* has 7"),
        (peaked(3) * 3, {}, "at least 8 different spectra .* has 3"),
        (peaked(9), {"grid": GRID + 2}, "No spectrum .* covers 8.23–12.62 µm"),
        (peaked(9), {"grid": GRID * 1000}, "Check the unit"),
        (peaked(9), {"name": "sample"}, "does not say what its columns are"),
        (peaked(9), {"name": "emissivity"}, "are not swapped"),
        (peaked(9), {"name": "emissivity (%)"}, "take percent out"),
        ([100 * each for each in peaked(9)], {}, "put % in"),
        ([0.5 + 30 * PEAK], {}, "put % in"),
    ],
)
def test_unfit_libraries_are_refused(tmp_path, reflectances, form, message):
    write_table(tmp_path / "lab.csv", reflectances, **form)
    with pytest.raises(ader.InputError, match=message):
        ader.fit_surfaces(tmp_path, tmp_path / "mine.toml")
    assert not (tmp_path / "mine.toml").exists()


def test_a_table_may_hold_several_spectra_and_their_uncertainties(tmp_path):
    rows = "".join(f"{wavenumber};0,9;0,01;20\n" for wavenumber in range(700, 1400, 50))
    (tmp_path / "lab.csv").write_text(f"wavenumber;grass emissivity;emissivity_std;sand reflectance (%)\n{rows}")
    notes = []
    spectra = read_spectra(tmp_path, 8, 13, notes.append)
    assert [each.emissivity[0] for each in spectra] == pytest.approx([0.9, 0.8])
    assert "emissivity_std" in notes[0]
    (tmp_path / "lab.csv").write_text((tmp_path / "lab.csv").read_text().replace(";20\n", ";20 %\n"))
    assert read_spectra(tmp_path, 8, 13, notes.append)[1].emissivity[0] == pytest.approx(0.8)
    (tmp_path / "lab.csv").write_text((tmp_path / "lab.csv").read_text().replace(";20 %\n", ";n/a\n"))
    with pytest.raises(ader.InputError, match=r"sand reflectance.* has no plain numbers"):
        read_spectra(tmp_path, 8, 13, notes.append)


def test_an_existing_file_is_kept(mine):
    assert_refused(command("surfaces", "fit", mine.parent / "lab.csv", "--out", mine), "--overwrite")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "format .?2"),
        ("[[component]]", "[[kind]]", r"no \[\[component"),
        ("level = 0.85", "level = 0.4", "no mirror"),
        ("level = 0.0275", "level = nan", "component 1: 'level'"),
        ("level = 0.0275", "levle = 0.0275", "levle"),
        ("share = 0.214", "share = 0.9", "add up to 1.69"),
        ("features = [0.00103, ", "features = [", "one of 'features' for each"),
        ("[0.85, 0.846, ", "[", "patterns"),
    ],
)
def test_damaged_priors_are_refused(tmp_path, old, new, message):
    (tmp_path / "mine.toml").write_text(SHIPPED_FILE.read_text().replace(old, new))
    with pytest.raises(ader.InputError, match=message):
        read_surfaces(tmp_path / "mine.toml")


def test_a_run_uses_the_prior_and_the_store_keeps_it(plain, mine, tmp_path):
    moved, out = tmp_path / "moved.toml", tmp_path / "out.zarr"
    moved.write_text(mine.read_text())
    scan = plain.save(tmp_path / "scan.hdr", plain.cube[:4])
    quick = plain.changed(bands="clear", classifier="none", refiner="none")
    shipped, store = quick.run(scan, tmp_path / "shipped.zarr"), quick.run(scan, out, surfaces=moved)
    assert not np.allclose(store["distance"], shipped["distance"], equal_nan=True)
    assert not any("--surfaces" in text for text in store.attributes["notes"])
    assert store.attributes["surface_prior"] == surfaces_table(read_surfaces(mine))

    moved.unlink()
    viewed = SpectrumReader(store)
    usual = SpectrumReader(shipped).read(DistanceMap(shipped), 1, 10)
    assert viewed.read(DistanceMap(store), 1, 10)["model"] != usual["model"]
    assert surfaces_table(viewed._from_source(1)[0].surfaces) == store.attributes["surface_prior"]
    quick.run(scan, out, surfaces=mine, resume=True)
    for path, other in ((out, SHIPPED_FILE), (out, None), (shipped.path, mine)):
        with pytest.raises(ader.InputError, match=r"Cannot resume .* surfaces was"):
            quick.run(scan, path, surfaces=other, resume=True)


def test_a_prior_that_no_stage_uses_gets_a_warning(world, mine, tmp_path):
    store = world.run(world.cube[:2], tmp_path / "out.zarr", surfaces=read_surfaces(mine), **cheap())
    assert any(text.startswith("Warning: --surfaces had no effect") for text in store.attributes["notes"])


def test_band_selection_uses_the_prior(world, mine):
    settings = world.settings | {"method": "even", "bands": "clear"}
    shipped, own = (ader.select_bands(10, "ten", surfaces=each, **settings).precision for each in (None, mine))
    assert own != pytest.approx(shipped, rel=0.01)
