"""Selects bands and writes the profile that has them."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from ader_stream.band_selection.design_settings import DesignSettings
from ader_stream.band_selection.design_targets import DesignTargets
from ader_stream.band_selection.feasibility import reason_against
from ader_stream.band_selection.prediction import Prediction, by_material, prediction, warn_of_guesses
from ader_stream.contracts.profile import MAX_FILTERS, Profile
from ader_stream.contracts.selectors import Selector
from ader_stream.engine.blas import single_threaded_blas
from ader_stream.errors import InputError, Note, ignore, quoted
from ader_stream.files.gate import Gate
from ader_stream.plugin import validate
from ader_stream.simulation.cubes import filter_profile


@dataclass(frozen=True)
class Selection:
    """The new profile, its subset's band numbers and true centres in µm, and its `prediction`.

    `precision` is the median of the predicted `distance_std` for each material, in m.
    """

    profile: Profile
    numbers: list[int]
    centres: list[float]
    precision: dict[str, float]
    precision_with_all: dict[str, float]
    prediction: Prediction | None = None


def select_bands(
    count: int,
    name: str,
    out: str | PathLike[str] | None = None,
    *,
    method: str | Selector = "predicted",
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
    if width is None and (kept := chosen.model_fields_set & {"noise", "netd", "centre_tolerance", "width_tolerance"}):
        note(f"--{min(kept).replace('_', '-')} guides the choice. Without --width, the profile keeps its own values.")
    if width is not None and count > MAX_FILTERS:
        note(f"Warning: a profile holds the tolerances of up to {MAX_FILTERS} filters, so this one has none.")
    with single_threaded_blas():
        targets = DesignTargets(chosen, note)
        profile = targets.setup.profile
        if not name.strip() or name == "all" or (name in profile.subsets and width is None and not chosen.overwrite):
            raise InputError(f"The subset name {quoted(name)} is taken. Choose another --name, or add --overwrite.")
        design = targets.design(width)
        picked = targets.choose(design, method, count)
        selected = design.only(picked)
        found, with_all = (prediction(each, targets.scenes) for each in (selected, design))
        if reason := reason_against(selected):
            note(f"Warning: {reason[0].lower()}{reason[1:]}")
        else:
            warn_of_guesses(found, note)
    if width is None:
        numbers = targets.numbers[targets.allowed(targets.scan.bands)][picked].tolist()
        profile = profile.changed(subsets={**profile.subsets, name: numbers})
    else:
        numbers = list(range(count))
        description = f"{count} filters, {width} wide, chosen by `ader bands select` from {profile.name}"
        profile = filter_profile(profile, selected, name=name, description=description).changed(subsets={name: numbers})
    if out is not None:
        profile.save(Path(out))
    centres = selected.scan.bands.centres.round(5).tolist()
    return Selection(profile, numbers, centres, by_material(found), by_material(with_all), found)
