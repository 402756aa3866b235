"""The examples of docs/python.md, run as they are written and held to what the page says of each function."""

import ast
import contextlib
import doctest
import io
import re
import shutil
import signal
import subprocess
import sys
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from manual_claims import assert_is_picture, error
from PIL import Image
from support import blackbody, free_address

import ader_stream as ader

PREAMBLE, *SECTIONS = re.split(r"(?m)^### (\w+)$", (Path(__file__).parents[1] / "docs/python.md").read_text())
TEXTS = dict(zip(SECTIONS[::2], SECTIONS[1::2], strict=True))
ADDRESS = free_address()


def source(text):
    examples = doctest.DocTestParser().get_examples(text.replace("```", ""))
    return "".join(example.source for example in examples).replace("tcp://127.0.0.1:5555", ADDRESS)


def example(name, **more):
    """Run a function's example. Returns the value of its last line if that has one, and otherwise what it printed."""
    *steps, last = ast.parse(source(PREAMBLE) + source(TEXTS[name])).body
    names, printed = {"__name__": "example"} | more, io.StringIO()
    with contextlib.redirect_stdout(printed):
        exec(ast.unparse(steps), names)
        if isinstance(last, ast.Expr):
            exec(f"value = {ast.unparse(last)}", names)
            return names["value"]
        exec(ast.unparse(last), names)
    return printed.getvalue()


@contextlib.contextmanager
def running(name):
    """An example that goes on until Ctrl-C, in a process of its own."""
    words = sys.executable, "-u", "-c", source(PREAMBLE) + source(TEXTS[name])
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout
            process.send_signal(signal.SIGINT)
            process.wait(120)
        finally:
            process.kill()


@pytest.fixture(scope="module")
def processed(tmp_path_factory):
    """The folder that the first two examples leave, and the run's summary."""
    with contextlib.chdir(folder := tmp_path_factory.mktemp("reference")):
        example("simulate")
        return folder, example("run")


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def store(processed, tmp_path):
    (tmp_path / "scene").symlink_to(processed[0] / "scene")
    return ader.Store(shutil.copytree(processed[0] / "out.zarr", tmp_path / "out.zarr"))


def lay_out_scans(processed, folder, names):
    """Copies of the simulated scan that were taken just now, and the mast's log."""
    now, scene = np.datetime64(int(time.time()), "s"), processed[0] / "scene"
    Path(folder).mkdir(exist_ok=True)
    for name in names:
        Path(folder, f"{name}.hdr").write_text((scene / "scan.hdr").read_text() + f"\nacquisition time = {now}Z\n")
        shutil.copy(scene / "scan.bil", Path(folder, f"{name}.bil"))
    rows = [f"{now + np.timedelta64(minutes, 'm')}Z,290,60,1010" for minutes in range(-10, 31, 10)]
    Path("mast.csv").write_text("\n".join(["time,T (K),RH (%),Pressure (hPa)", *rows]))


def test_every_example_has_a_test_here():
    tested = re.findall(r'(?:example[(,] ?|running\()"(\w+)"', Path(__file__).read_text())
    assert set(TEXTS) == set(tested)


def test_sensors_plugins_and_physics():
    assert example("load_sensor").pixels == 64
    assert {"ih-lwhsi1", "ih-lwhsi2"} <= set(example("list_sensors"))
    assert [each["name"] for each in example("list_plugins")["plugins"]] == ["marginal"]
    assert example("check_stage") is None
    assert example("check_source") is None
    np.testing.assert_allclose(example("planck"), blackbody(np.array([8, 10, 12.0]), 290))


@pytest.mark.long
class TestOnAScan:
    def test_simulate_and_run(self, processed, store):
        assert {each.name for each in Path("scene").iterdir()} == {"scan.hdr", "scan.bil", "sensor.toml", "truth.npz"}
        assert (processed[1].frames, store.frames, store.status) == (64, 64, "complete")
        assert store.attributes["stages"][2]["options"]["max_distance"] == 800
        assert error(store.path, Path("scene")) < 0.2

    def test_finish(self, store):
        before = store["final_distance"]
        assert example("finish")["weather_factor"] == pytest.approx(60 / 55, rel=0.01)
        assert np.nanmedian(store["final_distance"] / before) == pytest.approx(60 / 55, rel=0.01)

    def test_results(self, store):
        assert example("follow") == "0 (64, 260)\n"
        assert example("info") == example("mend") == 64
        assert example("plot") == "final"
        assert_is_picture(Path("map.png"))

        distance, truth = store["final_distance"], np.load("scene/truth.npz")["distance"]
        compared = np.isfinite(distance) & np.isfinite(truth)
        assert example("evaluate") == pytest.approx(np.abs(distance[compared] / truth[compared] - 1).mean(), rel=0.01)
        sure = store["final_distance_std"] <= 0.15 * distance
        assert example("export")["written"] == sure.sum() > 0
        np.testing.assert_array_equal(np.array(Image.open("distance.tif")).T, np.where(sure, distance, np.nan))

    def test_view(self, store):
        with running("view") as printed:
            address = re.search(r"http://127\.0\.0\.1:\d+/", printed.readline())[0]
            with urllib.request.urlopen(address, timeout=120) as page:
                assert b"<canvas" in page.read()

    def test_new_sensor(self, store):
        made, true = example("new_sensor"), ader.load_sensor("scene/sensor.toml")
        assert made == ader.load_sensor("mine.toml")
        assert (made.pixels, made.radiance_unit) == (260, true.radiance_unit)
        np.testing.assert_allclose(made.header_bands().stated, true.header_bands().stated, atol=1e-5)

    def test_replay_to_a_station(self, processed):
        lay_out_scans(processed, ".", ["north", "south"])
        with running("watch") as printed, ThreadPoolExecutor() as pool:
            assert pool.submit(example, "replay").result(600) == 128
            lines = [printed.readline().split() for _ in range(2)]
        assert [(Path(store).name, status) for store, status in lines] == [
            ("north.zarr", "done"),
            ("south.zarr", "done"),
        ]
        assert all(error(store, processed[0] / "scene") < 0.2 for store, _ in lines)

    def test_batch(self, processed):
        lay_out_scans(processed, "scans", ["north"])
        (outcome,) = example("batch")
        assert (outcome.status, outcome.store.resolve()) == ("done", Path("stores/north.zarr").resolve())
        assert error(outcome.store, processed[0] / "scene") < 0.2

    def test_fit(self, store):
        cube = np.fromfile("scene/scan.bil", "<f4").reshape(64, -1, 260)
        truth = np.load("scene/truth.npz")["distance"]
        near = np.abs(store["single_distance"] - truth) < 0.1 * truth
        sureness = np.where(near & np.isfinite(truth), truth / store["single_distance_std"], 0)
        frame, pixel = np.unravel_index(np.nanargmax(sureness), truth.shape)
        table = np.column_stack([ader.load_sensor("scene/sensor.toml").header_bands().stated, cube[frame, :, pixel]])
        np.savetxt("spectra.csv", table, delimiter=",", header="wavelength_um,wall", comments="")
        assert example("fit") == pytest.approx(truth[frame, pixel], rel=0.3)
        assert Image.open("fit.png").width > 500


@pytest.mark.long
def test_demo():
    assert 0 < example("demo") < 20
    assert ader.Store("demo/demo.zarr").status == "complete"
    assert_is_picture(Path("demo/demo.png"))


@pytest.mark.long
def test_band_design():
    centres = example("select_bands")
    np.testing.assert_allclose(ader.load_sensor("twenty.toml").true_bands("twenty").centres, centres, atol=1e-4)
    assert len(set(centres)) == 20
    assert list(example("predict"))[:2] == ["noise", "material"]
    assert example("order_sheet")["centre_tolerance_nm"] == 10
    rows = example("compare_bands")
    assert {(row["bands"], row["width_nm"]) for row in rows} == {(10, 40), (20, 40), (20, 80), (247, 40)}
    assert len(Path("comparison/comparison.csv").read_text().splitlines()) == len(rows) + 1


@pytest.mark.long
def test_fit_surfaces():
    grid = np.arange(7.5, 13.5, 0.02)
    reflectances = [0.02 + 0.02 * index * np.exp(-8 * (grid - 9) ** 2) for index in range(9)]
    header = ",".join(["wavelength_um", *(f"reflectance {index}" for index in range(9))])
    Path("materials").mkdir()
    np.savetxt("materials/lab.csv", np.column_stack([grid, *reflectances]), "%.6g", ",", header=header, comments="")
    levels = example("fit_surfaces")
    assert levels.min() < 0.1 < levels.max()
    assert Path("mine.toml").exists()
