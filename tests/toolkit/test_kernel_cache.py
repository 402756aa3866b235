import importlib.util
import os
import runpy
import subprocess
import sys

import pytest

from ader_stream.toolkit import compiling
from ader_stream.toolkit.kernel_cache import kernel_loaders

SOURCE = "from ader_stream.toolkit import kernel\n\n@kernel\ndef twice(value):\n    return 2 * value\n"


def imported_anew(folder, monkeypatch):
    spec = importlib.util.spec_from_file_location("doubling", folder / "doubling.py")
    monkeypatch.setitem(sys.modules, "doubling", module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    return module.twice


def flipped(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


DAMAGE = {
    "emptied": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:50]),
    "a flipped bit": flipped,
    "a folder": lambda path: (path.unlink(), path.mkdir()),
}


@pytest.mark.parametrize("ending", [".nbi", ".nbc", ".sha256"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_kernel_is_compiled_again_and_then_kept(tmp_path, monkeypatch, damage, ending):
    def compiles():
        told, twice = [], imported_anew(tmp_path, monkeypatch)
        with compiling.reported(lambda: told.append(True)):
            assert twice(4) == 8
        return bool(told)

    monkeypatch.setenv("ADER_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "doubling.py").write_text(SOURCE)
    assert [compiles(), compiles()] == [True, False]
    DAMAGE[damage](next(tmp_path.glob(f"cache/**/*{ending}")))
    assert [compiles(), compiles()] == [True, False]


@pytest.mark.parametrize("damaged", [False, True])
def test_a_sound_cache_is_loaded_ahead_of_time_and_nothing_is_compiled_for_that(tmp_path, monkeypatch, damaged):
    monkeypatch.setenv("ADER_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "doubling.py").write_text(SOURCE)
    assert imported_anew(tmp_path, monkeypatch)(4) == 8
    if damaged:
        flipped(next(tmp_path.glob("cache/**/*.nbc")))
    twice, told = imported_anew(tmp_path, monkeypatch), []
    with compiling.reported(lambda: told.append(True)):
        kernel_loaders()[-1]()
    assert (len(twice.signatures), told) == (0 if damaged else 1, [])
    assert twice(4) == 8


def in_new_process(folder, code, **variables):
    """What `code` prints, with the module `doubling` imported and only these variables to choose a cache."""
    if not (folder / "doubling.py").exists():
        (folder / "doubling.py").write_text(SOURCE)
    environment = {key: value for key, value in os.environ.items() if key != "ADER_CACHE_DIR"} | variables
    words = sys.executable, "-c", f"import doubling\n{code}"
    done = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True, timeout=300)
    return done.stdout + done.stderr


@pytest.mark.long
def test_numbas_cache_folder_is_used_and_code_of_other_settings_is_kept_apart(tmp_path):
    code = "print(doubling.twice(4), len(doubling.twice.stats.cache_hits))"
    variables = {"NUMBA_CACHE_DIR": "kept", "NUMBA_CACHE_LOCATOR_CLASSES": "InTreeCacheLocator"}
    assert in_new_process(tmp_path, code, NUMBA_OPT="0", **variables) == "8 0\n"
    assert in_new_process(tmp_path, code, **variables) == "8 0\n"
    assert len(list(tmp_path.glob("kept/**/*.nbc"))) == 2


def test_without_the_jit_a_users_kernel_is_python_and_a_built_in_one_says_why_not(tmp_path):
    code = "print(doubling.twice('ab'))\nimport numpy, ader_stream.toolkit as tools\n"
    said = in_new_process(tmp_path, code + "tools.Projection(numpy.eye(2))(numpy.eye(2))", NUMBA_DISABLE_JIT="1")
    assert said.startswith("abab") and "InputError: NUMBA_DISABLE_JIT" in said


def test_a_kernel_runs_from_a_folder_whose_name_is_not_utf8(tmp_path, monkeypatch):
    monkeypatch.setenv("ADER_CACHE_DIR", str(tmp_path / "cache"))
    (folder := tmp_path / os.fsdecode(b"Gel\xe4nde")).mkdir()
    (folder / "doubling.py").write_text(SOURCE)
    (folder / ".#doubling.py").symlink_to("an editor's lock")
    assert runpy.run_path(str(folder / "doubling.py"))["twice"](4) == 8
