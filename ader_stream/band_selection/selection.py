"""Selects bands and writes the profile that has them."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.band_selection.design_targets import DesignSettings, DesignTargets, predicted
from ader_stream.contracts.profile import Profile
from ader_stream.contracts.selectors import Selector
from ader_stream.engine.blas import single_threaded_blas
from ader_stream.errors import InputError, Note, ignore, quoted
from ader_stream.files.gate import Gate
from ader_stream.plugin import validate
from ader_stream.simulation.cubes import profile_of


@dataclass(frozen=True)
class Selection:
    """The new profile, its subset's band numbers and true centres in µm, and the predicted precision in m by group."""

    profile: Profile
    numbers: list[int]
    centres: list[float]
    precision: dict[str, float]
    precision_with_all: dict[str, float]


def select_bands(
    count: int,
    name: str,
    out: str | PathLike[str] | None = None,
    *,
    method: str | Selector = "covariance",
    width: str | None = None,
    note: Note = ignore,
    **settings: Any,
) -> Selection:
    """Add the best `count` bands to a profile as the subset `name`, and write it to `out` if that is given.

    With a `width` such as "80nm", the profile is instead that of a new sensor with just `count` such filters.
    `settings` are the other options of `ader bands select`.
    `method` names the selector, or is one.

    >>> ader.select_bands(20, "twenty", "twenty.toml", **air).centres
    """
    chosen = validate(DesignSettings, settings, "select_bands")
    if out is not None:
        Gate(chosen.inputs(), chosen.overwrite).allow(out := Path(out).expanduser())
    if chosen.shape and width is None:
        raise InputError("--shape is that of new filters. Give their --width too, as in --width 80nm.")
    with single_threaded_blas():
        targets = DesignTargets(chosen, note, runs=chosen.scan is not None)
        profile = targets.setup.profile
        if not name.strip() or name == "all" or (name in profile.subsets and width is None and not chosen.overwrite):
            raise InputError(f"The subset name {quoted(name)} is taken. Choose another --name, or add --overwrite.")
        design = targets.design(width)
        picked = targets.choose(design, method, count)
        bounds = predicted(design, picked), predicted(design, np.arange(len(design.scan.bands)))
    bands = design.scan.bands[picked]
    if width is None:
        numbers = targets.numbers[targets.allowed(targets.scan.bands)][picked].tolist()
        profile = profile.changed(subsets={**profile.subsets, name: numbers})
    else:
        numbers = list(range(count))
        description = f"{count} filters, {width} wide, chosen by `ader bands select` from {profile.name}"
        profile = profile_of(profile, bands, 0.0, name=name, description=description).changed(subsets={name: numbers})
    if out is not None:
        profile.save(Path(out))
    return Selection(profile, numbers, bands.centres.round(5).tolist(), *bounds)
