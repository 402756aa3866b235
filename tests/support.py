"""A small made-up world for tests, rendered with none of the product's physics."""

import copy
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import quick_start
import zmq
from spectral.io import envi

import ader_stream as ader
from ader_stream.config.settings import Settings
from ader_stream.contracts.stages import STANDARD_OUTPUTS
from ader_stream.engine.setup import Setup

AIR = 290.0
PIXELS = 24
HELD = 6  # the last frames of an unfinished scan, which pooling holds back for their neighbours
ARRAYS = ("distance", "distance_std", "temperature", "surface", "quality")
ADER = str(Path(sys.executable).with_name("ader"))
CENTRES = np.round(np.linspace(8.0, 12.76, 240), 5)
_lines = np.random.default_rng(7)
LINES = np.r_[_lines.uniform(8, 9.3, 16), _lines.uniform(9.9, 12.7, 14)], _lines.uniform(2e-4, 2e-3, 30)


def long(*values, **options):
    """A case of a parametrised test that only `make test-long` runs."""
    return pytest.param(*values, marks=pytest.mark.long, **options)


def blackbody(wavelength, temperature):
    return 1.191042972e8 / (wavelength**5 * np.expm1(14387.7688 / (wavelength * temperature)))


def extinction(wavelength):
    return 1e-4 + np.exp(-0.5 * ((wavelength[..., None] - LINES[0]) / 0.02) ** 2) @ LINES[1]


def skies(wavelength):
    """(sky, ...) from overhead to the horizon."""
    ozone = 0.5 * np.exp(-0.5 * ((wavelength - 9.49) / 0.045) ** 2) + 0.4 * np.exp(
        -0.5 * ((wavelength - 9.72) / 0.1) ** 2
    )
    depth = 0.08 + 500 * extinction(wavelength) ** 1.1 + ozone
    return np.array([(1 - np.exp(-mass * depth)) * blackbody(wavelength, AIR - 1) for mass in (1, 1.5, 3, 6, 40)])


def render(distance, temperature, emissivity=0.98, shares=(0, 0, 0, 0, 0), wavelength=CENTRES):
    """Noise-free radiance (..., band). What a surface sees besides sky is at the air's temperature."""
    air = blackbody(wavelength, AIR)
    passed = np.exp(-np.asarray(distance, float)[..., None] * extinction(wavelength))
    emitted = blackbody(wavelength, np.asarray(temperature, float)[..., None]) - air
    reflected = np.einsum("...s,s...b->...b", np.asarray(shares, float), skies(wavelength) - air)
    return air + passed * (emissivity * emitted + (1 - emissivity) * reflected)


def apply(stage, scan, spectra, surface=0):
    """One stage's results for spectra (pixel, band)."""
    radiance = np.asarray(spectra, np.float32).reshape(1, -1, np.shape(spectra)[-1])
    block = ader.Block(np.zeros(1), radiance, {each.name: each.blank(*radiance.shape[:2]) for each in STANDARD_OUTPUTS})
    block["surface"][:] = surface
    stage.prepare(scan)
    return {name: array[0] for name, array in stage.process(block).items()}


def single(store, name="distance"):
    """The estimate from each pixel alone. The world's distance jumps from frame to frame, which suits no pooling."""
    return store[f"single_{name}" if "pooled" in store.layers else name]


def own_std(store, name="distance_std"):
    """The part of the error bar from noise and surface. The world's tables are exact, which a run cannot know."""
    return store[name] * np.sqrt(store["error_budget"][:, :2].sum(axis=1))[:, None]


def command(*arguments, installed=False, **options):
    """Run `ader`: the installed script, or the stand-in that quick_start.py describes."""
    words = ADER if installed else "ader", *map(str, arguments)
    return subprocess.run(words, capture_output=True, text=True, timeout=300, **options)


def assert_refused(result, *phrases):
    assert result.returncode == 2, result.stderr
    assert "Traceback" not in result.stderr
    for phrase in phrases:
        assert phrase in result.stderr


def assert_same(first, second):
    for name in ARRAYS:
        np.testing.assert_array_equal(ader.Store(first)[name], ader.Store(second)[name], err_msg=name)


def as_arrays(table):
    """A text table's columns in a NumPy file. Parsing the text would be half of a cheap run's time."""
    columns = np.genfromtxt(table, delimiter=",", names=True)
    np.savez(path := table.with_suffix(".npz"), **{name: columns[name] for name in columns.dtype.names})
    return path


class World:
    """A profile, tables and 150 frames. Pixels 0-1 are sky, 2-5 shiny, 6 as warm as the air, the rest matt."""

    def __init__(self, folder):
        self.folder = folder
        self.sensor, self.attenuation, self.sky = (folder / name for name in ("sensor.toml", "air.csv", "sky.csv"))
        self.sensor.write_text(
            f'name = "test"\npixels = {PIXELS}\nradiance_unit = "microflick"\nslit_fov_deg = 10.0\n'
            f"scan_fov_deg = 30.0\nscan_frames = 150\n[bands]\ncentres_um = {CENTRES.tolist()}\nwidth_um = 0.04\n"
            'noise = 0.01\n[subsets]\nshort = "0-99"\nfew = [3, 9, 20]\nclear = "0-59"\n'
        )
        grid = np.arange(7.6, 13.2, 0.005)
        table = np.column_stack([grid, extinction(grid) * 10 / np.log(10)])
        np.savetxt(self.attenuation, table, "%.7g", ",", header="wavelength_um,attenuation_db_per_m", comments="")
        header = "wavelength_um," + ",".join(f"sky_{index}" for index in range(5))
        np.savetxt(self.sky, np.column_stack([grid, skies(grid).T]), "%.7g", ",", header=header, comments="")
        self.settings = {
            "sensor": self.sensor,
            "air_temperature": "290K",
            "attenuation": as_arrays(self.attenuation),
            "sky": as_arrays(self.sky),
        }
        self.cube, self.distance = self.make()
        self.scan = self.save(folder / "scan.hdr", self.cube)

    @property
    def flags(self):
        return [part for key, value in self.settings.items() for part in (f"--{key.replace('_', '-')}", value)]

    @property
    def run_flags(self):
        """For a command that runs a pipeline, and need not finish."""
        return [*self.flags, "--finisher", "none"]

    def changed(self, **settings):
        other = copy.copy(self)
        other.settings = self.settings | settings
        return other

    def make(self, frames=150, shift=0.0, smile=0.0, noise=0.01, seed=0):
        """Microflicks (frame, pixel, band), and distances."""
        rng = np.random.default_rng(seed)
        distance = np.repeat(rng.uniform(20, 140, (frames, 1)), PIXELS, axis=1)
        temperature = AIR + rng.choice([-4, 5], (frames, 1)) + rng.normal(0, 0.2, distance.shape)
        emissivity, shares = np.full((PIXELS, 1), 0.98), np.zeros((PIXELS, 5))
        emissivity[:2], shares[:2, 3], distance[:, :2] = 0, 1, 0
        emissivity[2:6], shares[2:6] = 0.1, (0.2, 0.15, 0.1, 0.05, 0)
        temperature[:, 6] = AIR
        bend = smile * np.linspace(-1, 1, PIXELS) ** 2
        cube = np.stack(
            [
                render(distance[:, p], temperature[:, p], emissivity[p], shares[p], CENTRES + shift + bend[p])
                for p in range(PIXELS)
            ],
            axis=1,
        )
        return (100 * (cube + rng.normal(0, noise, cube.shape))).astype(np.float32), distance

    def save(self, path, cube, slit="lines", metadata=None, **form):
        """Write an ENVI cube with `spectral`."""
        metadata = {"wavelength": CENTRES.tolist(), "wavelength units": "Micrometers"} | (metadata or {})
        metadata = {key: value for key, value in metadata.items() if value is not None}
        image = cube.transpose(1, 0, 2) if slit == "lines" else cube
        envi.save_image(str(path), image, metadata=metadata, force=True, **{"interleave": "bsq"} | form)
        return path

    def run(self, source, out, **settings):
        """Unless told otherwise with no finisher, and on one thread, since the tests keep all the cores busy."""
        ader.run(source, out, **{"threads": 1, "finisher": "none"} | self.settings | settings)
        return ader.Store(out)

    def context(self, **settings):
        return Setup(Settings(**self.settings | {"air_temperature": "290K±0"} | settings), print).scan()

    def error(self, store, pixels=slice(7, None), distance=None):
        truth = self.distance if distance is None else distance
        return np.median(np.nan_to_num(np.abs(single(store) - truth)[:, pixels], nan=np.inf))


class Started(subprocess.Popen):
    def kill(self):
        self.send_signal(quick_start.KILL)


def start(*arguments, installed=False, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    if installed:
        return subprocess.Popen([ADER, *map(str, arguments)], **pipes | options)
    return Started(["ader", *map(str, arguments)], **pipes | options)


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)


def frames_in(path):
    return ader.Store(path).frames if (path / "zarr.json").exists() else 0


def install(folder, name, source, points=1):
    """Lay a distribution out as an installer does."""
    (folder / f"{name}.py").write_text(source)
    (record := folder / f"{name}-1.0.dist-info").mkdir()
    (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text("[ader_stream]\n" + "".join(f"p{n} = {name}\n" for n in range(points)))
    return os.environ | {"PYTHONPATH": str(folder)}


@contextmanager
def camera(messages, stay=True):
    """Sends `messages` from a thread; a callable among them is called instead."""
    address, over = free_address(), threading.Event()

    def send():
        with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
            socket.sndtimeo = socket.linger = 60_000
            socket.bind(address)
            for each in messages:
                each() if callable(each) else socket.send_multipart(each)
            if stay:
                over.wait()
                socket.linger = 0

    threading.Thread(target=send, daemon=True).start()
    yield address
    over.set()


class FirstBand(ader.Ranger):
    """Costs nothing, and shows which frame went where."""

    def process(self, block):
        return {"distance": block.radiance[..., 0]}


def cheap(**settings):
    """Settings for a test of the engine, in which the stages do not matter."""
    return {"calibration": "none", "classifier": "none", "ranger": FirstBand(), "refiner": "none"} | settings
