"""Reads files of priors, in which no value stands without its unit and its reason."""

import tomllib
from pathlib import Path
from typing import Any

from ader_stream.errors import InputError


def read_priors(path: Path) -> dict[str, Any]:
    """The value of each prior in a TOML file, by name. Each is a table of `value`, `unit` and `reason`."""
    tables = tomllib.loads(path.read_text(encoding="utf-8"))
    for name, table in tables.items():
        if not isinstance(table, dict) or set(table) != {"value", "unit", "reason"}:
            raise InputError(f"The prior '{name}' in {path} is incomplete. Give it a value, a unit and a reason.")
    return {name: table["value"] for name, table in tables.items()}


PRIORS = read_priors(Path(__file__).with_name("priors.toml"))
