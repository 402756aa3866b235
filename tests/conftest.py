import gc
import os
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import quick_start
from hypothesis import settings
from support import World, start

from ader_stream.cli import tune_process

pytest.register_assert_rewrite("manual_claims")
tune_process()
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Hundreds of commands start, and each would compile the package.
settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    """The slowest tests go first, so that neither worker is left with one when the other has ended."""
    items.sort(key=lambda item: not any(part in item.name for part in ("nowhere_to_cache", "README")))


@pytest.fixture(scope="module", autouse=True)
def quick_collections():
    """A campaign collects garbage after each scan, and would search all that the tests have imported each time."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def quick_commands():
    """Puts an `ader` that starts quickly, and this Python, first on the PATH."""
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"{folder}/socket")
        listener.listen()
        Path(folder, "ader").write_text(quick_start.script(listener.getsockname()))
        Path(folder, "ader").chmod(0o700)
        os.environ["PATH"] = os.pathsep.join([folder, str(Path(sys.executable).parent), os.environ["PATH"]])
        words = sys.executable, quick_start.__file__, "serve", str(listener.fileno())
        with subprocess.Popen(words, stdin=subprocess.PIPE, pass_fds=[listener.fileno()], process_group=0) as server:
            listener.close()
            yield
            os.killpg(server.pid, signal.SIGKILL)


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
