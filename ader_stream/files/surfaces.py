"""The file of a surface prior, in the form of model/surfaces.toml."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from ader_stream.errors import InputError, quoted
from ader_stream.files.disk import write_safely
from ader_stream.files.text import read_toml
from ader_stream.model.surface_prior import LENGTHS, PATTERN_POINTS, REGIONS, SurfacePrior
from ader_stream.plugin import BaseOptions, validate

FORMAT = 1
MIRROR_LEVEL = 0.85  # rms reflectance of bare metal. Without such a component, a mirror would be taken for the sky.
MATT_LEVEL = 0.3  # Most of any scene reflects less, and pooling tells surfaces apart by such components.
MOST_COMPONENTS, MOST_PATTERNS = 16, 16  # Ranging takes time in proportion to the components.
LARGEST_PATTERN = 100.0  # Patterns have an rms of 1.
SHARE_TOLERANCE = 0.02  # of the shares' sum: more than rounding explains
_REMEDY = "Write it with `ader surfaces fit`."

_Reflectance = Annotated[float, Field(ge=0, le=2, strict=True)]
_ByRegion = Annotated[list[_Reflectance], Field(min_length=len(REGIONS) + 1, max_length=len(REGIONS) + 1)]
_ControlPoint = Annotated[float, Field(ge=-LARGEST_PATTERN, le=LARGEST_PATTERN, strict=True)]
_Pattern = Annotated[list[_ControlPoint], Field(min_length=PATTERN_POINTS, max_length=PATTERN_POINTS)]


class _Component(BaseOptions):
    share: float = Field(gt=0, le=1, strict=True)
    level: _Reflectance
    wiggles: list[_ByRegion] = Field(min_length=len(LENGTHS), max_length=len(LENGTHS))
    features: list[_Reflectance]


class _Patterns(BaseOptions):
    patterns: list[_Pattern] = Field(min_length=1, max_length=MOST_PATTERNS)


def read_surfaces(path: Path) -> SurfacePrior:
    subject = f"The surface prior {path}"
    if path.is_dir():
        raise InputError(f"--surfaces {path} is a folder. First run: ader surfaces fit {path} --out mine.toml")
    table = read_toml(path, "surface prior")
    if (stated := table.pop("format", FORMAT)) != FORMAT:
        raise InputError(f"{subject} has format {quoted(stated)}, and this version reads {FORMAT}. {_REMEDY}")
    components = table.pop("component", None)
    if not isinstance(components, list) or not all(isinstance(each, dict) for each in components):
        raise InputError(f"{subject} has no [[component]] tables. {_REMEDY}")
    if not 2 <= len(components) <= MOST_COMPONENTS:
        raise InputError(f"{subject} has {len(components)} components. Give 2 to {MOST_COMPONENTS}.")
    patterns = validate(_Patterns, table, subject, "key").patterns
    checked = []
    for number, entries in enumerate(components, 1):
        component = validate(_Component, entries, f"{subject}, component {number}", "key")
        if len(component.features) != len(patterns):
            raise InputError(f"{subject}, component {number}: give one of 'features' for each of the 'patterns'.")
        checked.append(component.model_dump())
    prior = SurfacePrior.from_table({"patterns": patterns, "component": checked})
    if abs(prior.shares.sum() - 1) > SHARE_TOLERANCE:
        raise InputError(f"{subject} has shares that add up to {prior.shares.sum():.3g}. Make that 1.")
    if prior.levels[-1] < MIRROR_LEVEL:
        raise InputError(f"{subject} has no mirror. Add a component whose level is {MIRROR_LEVEL}.")
    if prior.levels[0] > MATT_LEVEL:
        raise InputError(f"{subject} has no matt surface. Add a component whose level is under {MATT_LEVEL}.")
    return prior


def surfaces_table(prior: SurfacePrior) -> dict[str, Any]:
    """The content of its file, as plain values. `SurfacePrior.from_table` is the reverse."""
    columns = {"share": prior.shares, "level": prior.levels, "wiggles": prior.wiggles, "features": prior.features}
    components = [
        {key: column[index].tolist() for key, column in columns.items()} for index in range(len(prior.shares))
    ]
    return {"format": FORMAT, "patterns": prior.patterns.tolist(), "component": components}


def write_surfaces(path: Path, prior: SurfacePrior, title: str) -> None:
    """With a line for each list, which TOML writes as Python does."""
    table = surfaces_table(prior)
    lines = [f"# {title}", f"format = {FORMAT}", "patterns = ["]
    lines += [f"    {pattern}," for pattern in table["patterns"]]
    lines.append("]")
    for component in table["component"]:
        lines += ["", "[[component]]"]
        lines += [f"{key} = {value}" for key, value in component.items()]
    write_safely(path, "\n".join([*lines, ""]).encode())
