import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_wheel_lists_every_package():
    """An editable install finds a package that is not listed, and a wheel leaves it out."""
    setuptools = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = set()
    for top, folder in setuptools["package-dir"].items():
        for marker in (ROOT / folder).rglob("__init__.py"):
            found.add(".".join([top, *marker.parent.relative_to(ROOT / folder).parts]))
    assert found - set(setuptools["packages"]) == set()
