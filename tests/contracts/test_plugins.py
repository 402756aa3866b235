import shutil
import time
from pathlib import Path

import numpy as np
import pytest
from support import CENTRES, PIXELS, assert_refused, assert_same, command, extinction, install, long, skies

import ader_stream as ader
from ader_stream.config.registry import Registry
from ader_stream.contracts.stages import ALL_KINDS

RANGER = """
import ader_stream as ader
class Flat(ader.Ranger):
    def process(self, block):
        return {"distance": block.radiance[..., 0]}
@ader.hookimpl
def register_stages(register):
    register(Flat)
"""
BUILT_IN = [entry for entry in Registry().entries if entry.kind in ALL_KINDS]


@pytest.mark.parametrize(
    "entry", [long(entry) if entry.name == "auto" else entry for entry in BUILT_IN], ids=lambda entry: entry.name
)
def test_built_in_stages_keep_the_contract(entry):
    ader.check_stage(entry.item(), bands="short")


def test_the_check_finds_each_kind_of_breach():
    class Shared(ader.Ranger):
        def process(self, block):
            self.scratch = block.radiance[..., 0]
            time.sleep(0.002)
            return {"distance": np.resize(self.scratch, block.shape)}

    def ranger(result):
        return type("Breach", (ader.Ranger,), {"process": lambda self, block: result(block)})()

    for stage, phrase in (
        (ranger(lambda block: {"distance": np.zeros(3)}), r"ranger 'breach' returned 'distance' with shape \(3,\)"),
        (ranger(lambda block: {"surface": np.zeros(block.shape)}), "as float64"),
        (ranger(lambda block: {"distanse": np.zeros(block.shape)}), "Did you mean 'distance'"),
        (ranger(lambda block: np.zeros(block.shape)), "Return a dict"),
        (ranger(lambda block: block.radiance.fill(0)), "read-only"),
        (ranger(lambda block: {"distance": np.full(block.shape, block.radiance.mean())}), "blocks of 1 frames"),
        (Shared(), "several threads"),
    ):
        with pytest.raises(ader.StageError, match=phrase):
            ader.check_stage(stage, bands="best20v2")


def test_a_broken_plugin_harms_only_its_users(plain, tmp_path):
    env = install(tmp_path, "broken", "import no_such_module")
    install(tmp_path, "twice", RANGER, points=2)
    listed = command("plugins", env=env)
    assert listed.returncode == 0
    assert "broken 1.0 failed to load: ModuleNotFoundError" in listed.stderr
    assert listed.stdout.count("twice") == 1
    assert (
        command("run", plain.scan, *plain.run_flags, "--ranger", "flat", "--out", tmp_path / "a", env=env).returncode
        == 0
    )
    assert ader.Store(tmp_path / "a").attributes["stages"][1]["distribution"] == "twice"
    missing = command("run", plain.scan, *plain.run_flags, "--ranger", "margnal", "--out", tmp_path / "b", env=env)
    assert_refused(missing, "Did you mean 'marginal'", "no_such_module")


def test_two_plugins_of_one_name(world, tmp_path):
    install(tmp_path, "first", RANGER)
    env = install(tmp_path, "second", RANGER)
    assert all(name in command("plugins", env=env).stderr for name in ("first 1.0", "second 1.0"))
    refused = command("run", world.scan, *world.run_flags, "--ranger", "flat", "--out", tmp_path / "a", env=env)
    assert_refused(refused, "first 1.0", "second 1.0")


def test_a_pipeline_file_reports_all_its_mistakes(world, tmp_path):
    path = tmp_path / "p.toml"
    path.write_text('clasifier = "sky"\ncalibration = ["algin"]\n[ranger]\nname = "marginal"\nrank = 1\nnodse = 9\n')
    with pytest.raises(ader.InputError) as caught:
        world.run(world.scan, tmp_path / "out", pipeline=path)
    assert all(word in str(caught.value) for word in ("'classifier'", "'align'", "'nodes'", "'rank' is 1"))


def test_a_plugin_adds_stages_outputs_a_source_a_sensor_and_an_atmosphere(world, plain, plain_reference, tmp_path):
    class Scale(ader.Refiner):
        outputs = (ader.Output("before", units="m"),)

        class Options(ader.BaseOptions):
            by: float = 1.0

        def process(self, block):
            return {"distance": block["distance"] * self.options.by, "before": block["distance"]}

    class Memory(ader.Source):
        @classmethod
        def accepts(cls, location):
            return location.startswith("memory:")

        def open(self, request):
            return ader.Layout(PIXELS, 240, frames=150, wavelengths=CENTRES)

        def read(self, start, bands):
            yield ader.Frames(0, world.cube[..., bands])

    class Exact(ader.Atmosphere):
        def transmittance(self, bands, weather, distances):
            return np.exp(-np.outer(distances, extinction(bands.centres)))

        def sky_contrast(self, bands, weather, distances):
            contrast = skies(bands.centres) - ader.planck(bands.centres, weather.air_temperature)
            return contrast[:, None] * self.transmittance(bands, weather, distances)

    hooks = {"stages": Scale, "sources": Memory, "atmospheres": Exact, "sensors": world.sensor}

    def registering(item):
        return ader.hookimpl(lambda self, register: register(item))

    plugins = [type("Plugin", (), {f"register_{kind}": registering(item) for kind, item in hooks.items()})()]
    assert_same(plain_reference, plain.run("memory:x", tmp_path / "a", sensor="sensor", plugins=plugins).path)
    (tmp_path / "p.toml").write_text(
        'calibration = ["align", "auto"]\nranger = "marginal"\n'
        'refiner = [{name = "scale", by = 2}, {name = "scale", by = 0.5}]'
    )
    settings = {"attenuation": None, "sky": None, "atmosphere": "exact", "pipeline": tmp_path / "p.toml"}
    store = world.run(world.scan, tmp_path / "b", plugins=plugins, **settings)
    np.testing.assert_array_equal(store["before"], 2 * store["distance"])
    assert world.error(store) < 2.6


@pytest.mark.long
def test_a_copy_of_the_built_in_rangers_works_as_another_distribution(plain, tmp_path):
    for part in ("rangers", "retrieval"):
        shutil.copytree(Path(__file__).parents[2] / "plugins" / part, tmp_path / "theirs" / part)
    source = "from theirs.rangers.marginal import Marginal\n" + RANGER.replace(
        "ader.Ranger):", "Marginal): pass\nclass _:"
    )
    environment = install(tmp_path, "copy_of_rangers", source)
    words = "run", plain.scan, *plain.run_flags, "--refiner", "none", "--out"
    assert command(*words, tmp_path / "a", "--ranger", "flat", env=environment).returncode == 0
    assert_same(tmp_path / "a", plain.run(plain.scan, tmp_path / "b", refiner="none").path)
