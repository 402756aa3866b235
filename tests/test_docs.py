import inspect
import os
import re
import runpy
import shlex
import subprocess
from pathlib import Path

import pytest
from manual_claims import CLAIMS, assert_printed
from support import ADER, free_address

import ader_stream as ader
from ader_stream import toolkit

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SLOW_PAGES = "README", "bands", "camera", "contributing", "live", "plugins", "results", "sensors", "store", "tutorial"


def script_of(page):
    """A page's `sh` and `python` blocks in order, after writing each block that has a title to that file."""
    steps = []
    for language, title, body in re.findall(r'(?ms)^```(\w*)(?: title="(.*?)")?\n(.*?)^```', page.read_text()):
        if title:
            steps.append(f"mkdir -p {Path(title).parent}\nprintf %s {shlex.quote(body)} > {title}")
        elif language in ("sh", "python"):
            steps.append(body if language == "sh" else f"python -c {shlex.quote(body)}")
    return "\n".join(steps)


def marked(page):
    return pytest.param(page, id=page.name, marks=[pytest.mark.long] * (page.stem in SLOW_PAGES))


@pytest.mark.parametrize("page", [marked(page) for page in PAGES if script_of(page)])
def test_the_examples_do_what_the_page_says(page, tmp_path):
    # A page's `pip install` goes to a folder of its own, and needs no network.
    env = {"PIP_TARGET": str(tmp_path / "site"), "PYTHONPATH": str(tmp_path / "site"), "PIP_NO_BUILD_ISOLATION": "0"}
    env["PATH"] = f"{Path(ADER).parent}{os.pathsep}{os.environ['PATH']}"
    script = script_of(page).replace("tcp://127.0.0.1:5555", free_address())
    preamble = "trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\ntrap 'echo \"Failed: $BASH_COMMAND\"' ERR\n"
    with (tmp_path / "log").open("w") as log:
        shell = ["bash", "-euo", "pipefail", "-c", preamble + script]
        ended = subprocess.run(shell, cwd=tmp_path, env=os.environ | env, stdout=log, stderr=log, timeout=900)
    printed = (tmp_path / "log").read_text()
    assert ended.returncode == 0, printed[-3000:]
    check_page(page, tmp_path, printed)


def check_page(page, folder, printed):
    assert "Traceback" not in printed  # A thread or a background job fails without a status.
    for name in re.findall(r"--(?:out|figure|save-calibration) (\S+)", script_of(page)):
        assert (folder / name).exists(), name
    for store in folder.rglob("*.zarr"):
        assert ader.Store(store).status == "complete", store.name
    for quoted in re.findall(r"(?ms)^```text\n(.*?)^```", page.read_text()):
        for line in quoted.splitlines():
            assert_printed(line, printed)
    assert page.name in CLAIMS, "Add what this page says of its examples to manual_claims.py."
    CLAIMS[page.name](folder, printed)


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                titles = re.findall(r"(?m)^#+ (.*)", path.read_text())
                anchors = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]  # as on GitHub
                assert anchor in anchors, f"{page.name}: {target}#{anchor}"


def test_the_public_api_is_the_documented_one():
    text = (ROOT / "docs/python.md").read_text()
    assert [name for name in ader.__all__ if not re.search(rf"`{name}\b", text)] == []
    text = (ROOT / "docs/plugins.md").read_text()
    assert [name for name in (*toolkit.__all__, *toolkit.lanes.__all__) if not re.search(rf"`{name}\b", text)] == []
    assert all(callable(getattr(ader, name)) for name in ader.__all__)


def test_the_reference_is_that_of_the_docstrings():
    writer = runpy.run_path(str(ROOT / "scripts/write_reference.py"))
    assert writer["page"]() == writer["PAGE"].read_text(), "Run scripts/write_reference.py."
    functions = {name for name in ader.__all__ if inspect.isfunction(getattr(ader, name))}
    assert functions == {name for names in writer["SECTIONS"].values() for name in names}
