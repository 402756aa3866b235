import doctest
import inspect
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from support import free_address

import ader_stream as ader
from ader_stream import toolkit

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def script_of(page):
    """A page's `sh` and `python` blocks in order, after writing each block that has a title to that file."""
    steps = []
    for language, title, body in re.findall(r'(?ms)^```(\w*)(?: title="(.*?)")?\n(.*?)^```', page.read_text()):
        if title:
            steps.append(f"mkdir -p {Path(title).parent}\nprintf %s {shlex.quote(body)} > {title}")
        elif language in ("sh", "python"):
            steps.append(body if language == "sh" else f"python -c {shlex.quote(body)}")
    return "\n".join(steps)


@pytest.mark.parametrize("page", [page for page in PAGES if script_of(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    # The tutorial's `pip install` goes to a folder of its own, and needs no network.
    env = {"PIP_TARGET": str(tmp_path / "site"), "PYTHONPATH": str(tmp_path / "site"), "PIP_NO_BUILD_ISOLATION": "0"}
    if page.name == "README.md":  # The other pages use the `ader` that starts quickly.
        env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = script_of(page).replace("tcp://127.0.0.1:5555", free_address())
    with (tmp_path / "log").open("w") as log:
        shell = ["bash", "-euxo", "pipefail", "-c", f"trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n{script}"]
        status = subprocess.run(
            shell, cwd=tmp_path, env=os.environ | env, stdout=log, stderr=log, timeout=600
        ).returncode
    assert status == 0, (tmp_path / "log").read_text()[-3000:]
    if page.name == "plugins.md":
        assert ader.Store(tmp_path / "mine.zarr").attributes["stages"][2]["distribution"] == "ader-mine"


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                assert anchor in [
                    title.lower().replace(" ", "-") for title in re.findall(r"(?m)^#+ (.*)", path.read_text())
                ]


def test_the_public_api_is_the_documented_one():
    text = (ROOT / "docs/python.md").read_text()
    assert [name for name in ader.__all__ if not re.search(rf"`{name}\b", text)] == []
    text = (ROOT / "docs/toolkit.md").read_text()
    assert [name for name in (*toolkit.__all__, *toolkit.lanes.__all__) if not re.search(rf"`{name}\b", text)] == []
    assert all(callable(getattr(ader, name)) for name in ader.__all__)


def test_the_reference_is_that_of_the_docstrings():
    writer = runpy.run_path(str(ROOT / "scripts/write_reference.py"))
    assert writer["page"]() == writer["PAGE"].read_text(), "Run scripts/write_reference.py."
    functions = {name for name in ader.__all__ if inspect.isfunction(getattr(ader, name))}
    assert functions == {name for names in writer["SECTIONS"].values() for name in names}


def test_the_references_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    centres = ader.load_sensor("ih-lwhsi1").bands.centres_um
    table = np.column_stack([centres, 100 * ader.planck(np.subtract(centres, 0.12), 295.0)])
    np.savetxt("spectra.csv", table, delimiter=",", header="wavelength_um,wall", comments="")
    # These wait for a partner, or take long and have tests of their own. Their arguments are checked.
    for name in ("replay", "watch", "view", "batch", "demo", "compare_bands", "fit_surfaces"):
        monkeypatch.setattr(ader, name, mock.create_autospec(getattr(ader, name), return_value=mock.MagicMock()))
    examples = doctest.DocTestParser().get_doctest((ROOT / "docs/python.md").read_text(), {}, "python.md", None, 0)
    any_output = mock.Mock(check_output=lambda *arguments: True)
    doctest.DebugRunner(any_output).run(examples)
    assert ader.Store("out.zarr").frames == 64
    assert (tmp_path / "twenty.toml").exists()
