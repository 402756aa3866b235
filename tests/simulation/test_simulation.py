import json
import shlex

import numpy as np
import pytest
from PIL import Image
from spectral.io import envi
from support import CENTRES, PIXELS, command

import ader_stream as ader
from ader_stream.simulation import simulate as module


def cube_of(made):
    return np.array(envi.open(str(made.scan)).load())


def test_a_simulation_does_not_depend_on_its_blocks_or_its_length(world, tmp_path, monkeypatch):
    settings = world.settings | {"smile": 0.003, "stripes": 0.01, "dead": 0.01}
    whole = cube_of(ader.simulate(tmp_path / "a", frames=140, **settings))
    monkeypatch.setattr(module, "BLOCK_SAMPLES", 7 * PIXELS * 240)
    assert whole.shape == (140, PIXELS, 240)
    np.testing.assert_array_equal(cube_of(ader.simulate(tmp_path / "b", frames=130, **settings)), whole[:130])
    assert (cube_of(ader.simulate(tmp_path / "c", frames=130, seed=2, **settings)) != whole[:130]).mean() > 0.9


def test_noise_and_faults_are_as_asked(world, tmp_path):
    def made(name, **faults):
        return cube_of(ader.simulate(tmp_path / name, frames=30, **world.settings, **faults)) / 100

    clean = made("clean", noise=0)
    assert (made("noisy") - clean).std() == pytest.approx(0.01, rel=0.02)
    assert (made("striped", noise=0, stripes=0.02) - clean).mean(axis=0).std() == pytest.approx(0.02, rel=0.05)
    assert (np.ptp(made("dead", dead=0.05), axis=0) == 0).mean() == pytest.approx(0.05, abs=0.01)
    np.testing.assert_allclose(
        made("smile", noise=0, smile=0.004)[:, 0], made("shift", noise=0, shift=0.004)[:, 0], atol=1e-4
    )
    # The calibration shares this model of a stretch, and so could not show a wrong sign or pivot.
    band = 26  # on the flank of a line
    stretched = made("stretch", noise=0, stretch=0.002)[..., band]
    shifted = made("as far", noise=0, shift=0.002 * (CENTRES[band] - 10.5))[..., band]
    assert np.abs(stretched - shifted).max() < 0.02 * np.abs(shifted - clean[..., band]).max()


def test_the_printed_command_processes_a_simulated_subset(world, tmp_path):
    printed = command(
        "simulate", "--sensor", world.sensor, "--bands", "short", "--frames", 70, "--out", tmp_path / "a b"
    )
    assert "mild day" in printed.stderr
    assert command(*shlex.split(printed.stdout.splitlines()[-1])[1:]).returncode == 0
    assert len(ader.Store(tmp_path / "a b/out.zarr").attributes["bands"]["numbers"]) == 100
    assert "--overwrite" in command("simulate", "--sensor", world.sensor, "--out", tmp_path / "a b").stderr


def test_the_users_spectra_are_used(world, tmp_path):
    rows = "\n".join(
        f"{wavelength:.3f}\t{10 + 20 * (abs(wavelength - 11) < 0.3)}" for wavelength in np.arange(14, 7, -0.01)
    )
    (tmp_path / "fern.spectrum.txt").write_text(
        f"Name: Fern\nType: vegetation\nX Units: Wavelength (micrometers)\nY Units:Reflectance (percent)\n\n{rows}\n"
    )
    made = ader.simulate(tmp_path / "out", frames=40, noise=0, spectra=tmp_path, **world.settings)
    contrast = cube_of(made)[np.load(made.truth)["group"] == 0] / 100 - ader.planck(CENTRES, 290)
    assert np.median(contrast[:, 151] - contrast[:, 120]) < -0.2


def test_bands_beyond_the_model_are_refused(world, tmp_path):
    far = ader.load_sensor(world.sensor).changed(
        bands={"centres_um": [14.0, 15.0], "width_um": 0.1, "noise": 1}, subsets={}
    )
    with pytest.raises(ader.InputError, match=r"6\.800–13\.500 µm.*--bands"):
        ader.simulate(tmp_path, sensor=far)


def test_demo(tmp_path):
    result = command("demo", "--out", tmp_path, "--json", installed=True)
    errors, final = (json.loads(result.stdout)[key] for key in ("live_errors", "errors"))
    for group, limit in {"vegetation": 0.3, "ground": 0.13, "built": 0.13, "far": 0.3}.items():
        assert errors[group]["median_relative_error"] < limit, group
        assert errors[group]["coverage"] > 0.85, group
    # The demo's sensor has a ghost that the model lacks, which puts one factor on all final distances.
    far_live = errors["far"]["median_relative_error"]
    for group, limit in {"vegetation": 0.23, "ground": 0.22, "built": 0.13, "panel": 0.15, "far": far_live}.items():
        assert final[group]["median_relative_error"] < limit, group
        assert final[group]["coverage"] > 0.75, group
    assert ader.Store(tmp_path / "demo.zarr").status == "complete"
    assert Image.open(tmp_path / "demo.png").width > 1000
