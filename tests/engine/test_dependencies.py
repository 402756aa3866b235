"""What stages require and provide, and what a calibration restores."""

import json

import numpy as np
import pytest
from support import CENTRES, assert_refused, assert_same, cheap, command, install

import ader_stream as ader


class Bare(ader.Ranger):
    provides = ("distance",)

    def process(self, block):
        return {"distance": block.radiance[..., 0]}


class Halving(ader.Refiner):
    requires, provides, outputs = ("distance",), (), (ader.Output("half"),)

    def process(self, block):
        return {"half": block["distance"] / 2}


def refiner(reads="distance", **attributes):
    return type("Needy", (ader.Refiner,), {"process": lambda self, block: {"distance": block[reads]}} | attributes)()


def untouched():
    raise AssertionError("the source was opened")
    yield


@pytest.mark.parametrize(
    ("stages", "phrase"),
    [
        (
            [refiner(requires=("distance_std",))],
            "refiner 'needy' requires 'distance_std', which the ranger 'bare'",
        ),
        ([refiner(requires=("half",)), Halving()], "refiner 'halving' provides only after it. Put 'halving' before"),
        ([refiner(requires=("pooled",))], "'needy' requires 'pooled', which neither the ranger 'bare'.*--refiner pool"),
        ([refiner(requires=("unheard_of",), provides=())], "'needy' requires 'unheard_of'.*ranger 'bare'"),
        ([refiner(requires=("emissivity",))], "--emissivity"),
    ],
)
def test_a_chain_that_cannot_work_is_refused_before_the_source_is_opened(world, tmp_path, stages, phrase):
    with pytest.raises(ader.InputError, match=phrase):
        world.run(untouched(), tmp_path / "out", **cheap(ranger=Bare(), refiner=stages))
    assert not (tmp_path / "out").exists()


def test_every_command_checks_the_chain(world, tmp_path):
    class Choosy(Halving):
        def chain_after(self, earlier):
            raise ader.InputError(f"Not after {[stage.name for stage in earlier]}.")

    table = np.column_stack([CENTRES, world.cube[0, 8:10].T])
    np.savetxt(tmp_path / "spectra.csv", table, delimiter=",", header="wavelength_um,a,b", comments="")
    for stage, phrase in ((Choosy(), r"Not after \['bare'\]"), (refiner(requires=("temperature",)), "'needy'.*'bare'")):
        settings = world.settings | cheap(ranger=Bare(), refiner=stage)
        for start, *arguments in (
            (ader.run, untouched(), tmp_path / "out"),
            (ader.fit, tmp_path / "spectra.csv"),
            (ader.batch, world.folder, tmp_path / "out"),
            (ader.watch, "tcp://127.0.0.1:1", tmp_path / "out"),
        ):
            with pytest.raises(ader.InputError, match=phrase):
                start(*arguments, **settings)


def test_a_stage_that_would_be_idle_gets_a_warning(world, tmp_path):
    stages = [Halving(), refiner("half", requires=("half",), idle_without=("surface",))]
    store = world.run(world.cube[:4], tmp_path / "out", **cheap(ranger=Bare(), refiner=stages))
    np.testing.assert_array_equal(store["distance"], store["half"])
    warnings = [note for note in store.attributes["notes"] if note.startswith("Warning")]
    assert len(warnings) == 1
    assert "refiner 'needy' changes nothing without 'surface'" in warnings[0]
    assert "--classifier" in warnings[0]


@pytest.mark.parametrize("meaning", ["a GPU", ["scipy"], {"depth": 1}, True, None, lambda self: 1 / 0])
def test_a_released_plugin_may_use_the_same_names_for_something_else(world, tmp_path, meaning):
    own = dict.fromkeys(("requires", "idle_without", "provides", "chain_after"), meaning)

    def prepare(self, scan):
        self.outputs = (ader.Output("late"),)

    def process(self, block):
        return {"distance": block.radiance[..., 0], "late": block.radiance[..., 1]}

    calibration = type("Old", (ader.Calibration,), own | {"restore": lambda self, path: path.read_text()})()
    ranger = type("Old", (ader.Ranger,), own | {"prepare": prepare, "process": process})()
    stages = cheap(calibration=calibration, ranger=ranger, refiner=refiner("late", requires=("late", "distance_std")))
    store = world.run(world.cube[:4], tmp_path / "out", **stages)
    np.testing.assert_allclose(store["distance"], world.cube[:4, :, 1] / 100, rtol=1e-6)


def test_an_output_that_prepare_did_not_add_after_all_is_missed_before_any_result(world, tmp_path):
    ranger = type("Old", (Bare,), {"provides": None, "prepare": lambda self, scan: None})()
    stages = cheap(ranger=ranger, refiner=refiner(requires=("late",), provides=()))
    with pytest.raises(ader.InputError, match=r"'needy' requires 'late'.*ranger 'old'"):
        world.run(world.cube[:4], tmp_path / "out", **stages)


def test_the_check_holds_a_stage_to_what_it_provides():
    class Boastful(Bare):
        provides = ("distance", "temperature")

    with pytest.raises(ader.StageError, match="'boastful' lists 'temperature' in `provides`"):
        ader.check_stage(Boastful(), bands="best20v2")
    for name in ("distance_std", "single_distance"):
        ader.check_stage(refiner(name, requires=(name,), provides=("distance",)), bands="best20v2")
    with pytest.raises(ader.InputError, match="'needy' requires 'unheard_of'"):
        ader.check_stage(refiner(requires=("unheard_of",), provides=()), bands="best20v2")


PLUGIN = """
import ader_stream as ader
class Early(ader.Classifier):
    requires, provides, outputs = ("distance",), ("surface",), (ader.Output("extra"),)
    def process(self, block):
        return {}
@ader.hookimpl
def register_stages(register):
    register(Early)
"""


def test_the_command_line_shows_and_checks_what_a_stage_declares(world, tmp_path):
    env = install(tmp_path, "early", PLUGIN)
    shown = command("plugins", "early", env=env).stdout.split()
    assert shown[-5:] == ["requires", "distance", "provides", "extra,", "surface"]
    (facts,) = json.loads(command("plugins", "early", "--json", env=env).stdout)["plugins"]
    assert (facts["requires"], facts["provides"]) == (["distance"], ["extra", "surface"])
    refused = command("run", world.scan, *world.flags, "--classifier", "early", "--out", tmp_path / "a", env=env)
    assert_refused(refused, "classifier 'early' requires 'distance'", "ranger 'marginal' provides only after it")


class Dimming(ader.Calibration):
    """Takes off more in each epoch, by what it learns from the results before they are restored."""

    outputs = (ader.Output("taken", per_frame=True),)

    def revise(self, scan, earlier, block):
        return {"taken": earlier.get("taken", 0.0) + np.nanmean(block["distance"]) / 100}

    def process(self, block):
        taken = block.revised("taken", 0.0).astype(np.float32)
        return {"radiance": block.radiance - taken[:, None, None], "taken": taken}

    def restore(self, block):
        return {"distance": block["distance"] + block["taken"][:, None], "temperature": np.ones(block.shape)}


class Doubling(ader.Calibration):
    def process(self, block):
        return {"radiance": 2 * block.radiance}

    def restore(self, block):
        return {"distance": block["distance"] / 2}


@pytest.mark.parametrize("reach", [(0, 0), (2, 2)])
def test_calibrations_restore_the_finished_results_last_to_first(world, tmp_path, reach):
    def broken():
        yield from cube[:140]
        raise OSError("unplugged")

    cube = world.cube.copy()
    cube[70, 3] = np.nan
    stages = cheap(calibration=[Dimming(), Doubling()], refiner=refiner(reach=reach))
    whole = world.run(cube, tmp_path / "a", **stages)
    assert whole["taken"][-1] > 0.1
    np.testing.assert_allclose(whole["distance"], cube[..., 0] / 100, rtol=1e-5)
    assert np.argwhere(whole["temperature"] != 1).tolist() == [[70, 3]]
    with pytest.raises(OSError, match="unplugged"):
        world.run(broken(), tmp_path / "b", **stages)
    assert_same(whole.path, world.run(iter(cube), tmp_path / "b", resume=True, threads=3, block_size=7, **stages).path)
