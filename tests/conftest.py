import os
from pathlib import Path

import pytest
from hypothesis import settings
from support import World, start

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Hundreds of commands start, and each would compile the package.
settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def world(tmp_path_factory):
    return World(tmp_path_factory.mktemp("world"))


@pytest.fixture(scope="session")
def data():
    """The folder of published measurements, which the project does not ship."""
    folder = Path(os.environ.get("ADER_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the published data is not here; set ADER_TEST_DATA to its folder")
    return folder


@pytest.fixture(scope="session")
def reference(world):
    """The store that the world's scan gives when it is read from its file."""
    return world.run(world.scan, world.folder / "reference.zarr").path


@pytest.fixture(scope="session")
def plain(world):
    """The world without a warm-up to wait for, for tests in which the calibration plays no part."""
    return world.changed(calibration="none")


@pytest.fixture(scope="session")
def plain_reference(plain):
    return plain.run(plain.scan, plain.folder / "plain-reference.zarr").path


@pytest.fixture
def launch():
    """Starts `ader` commands, and kills any that a failing test leaves behind."""
    started = []
    yield lambda *arguments, **options: started.append(start(*arguments, **options)) or started[-1]
    for process in started:
        process.kill()
        process.wait()
