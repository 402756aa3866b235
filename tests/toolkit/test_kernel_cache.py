import importlib.util
import sys

import pytest

from ader_stream.toolkit import compiling

SOURCE = "from ader_stream.toolkit import kernel\n\n@kernel\ndef twice(value):\n    return 2 * value\n"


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
        told, spec = [], importlib.util.spec_from_file_location("doubling", tmp_path / "doubling.py")
        monkeypatch.setitem(sys.modules, "doubling", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        with compiling.reported(lambda: told.append(True)):
            assert module.twice(4) == 8
        return bool(told)

    monkeypatch.setenv("ADER_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "doubling.py").write_text(SOURCE)
    assert [compiles(), compiles()] == [True, False]
    DAMAGE[damage](next(tmp_path.glob(f"cache/**/*{ending}")))
    assert [compiles(), compiles()] == [True, False]
