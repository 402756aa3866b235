"""Further faults of the sensor, from a user's file in the form of the instrument's prior."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, ValidationError

from ader_stream import InputError, Scan
from ader_stream.toolkit import InstrumentPrior, Learned, read_toml, shipped_instrument_prior

RECORD_KEY = "faults"
FILTER_KEYS = {"filter_shifts_um": "filter_centres", "filter_widths": "filter_widths"}  # and their parameters
MOST_VALUES = 100  # that the entries may add to the state vector, which each case of the prior inverts
MOST_CASES = 256  # of all the groups together: six times the shipped prior's
LARGEST = 100.0  # of a mean or a standard deviation: far beyond any fault, in any effect's unit
_WORD = re.compile(r"[a-z][a-z0-9_]{0,39}")
_OTHER_KEYS = re.compile(
    r"self|faults|(noise|dead|stripes)(_median|_elements|_rms)?|width_um|filter_(centres|widths|shifts_um)|air_.*|.*_std"
)

Entries = dict[str, Any]


class ExtendedPrior(InstrumentPrior):
    added: Entries
    """The user's entries, as they were written."""


def with_faults(scan: Scan, entries: Entries | None) -> Scan:
    """The scan whose sensor may have these faults too."""
    if not entries:
        return scan
    prior = _extended(entries, "The calibration's faults")
    parameters = prior.parameter | scan.instrument_prior.parameter  # The profile's uncertainties and filters stay.
    return replace(scan, instrument_prior=ExtendedPrior(parameter=parameters, odds=prior.odds, added=prior.added))


def with_saved_faults(scan: Scan, saved: Learned, given: Entries | None = None) -> Scan:
    """The same, for the entries in a calibration's record. Any `given` now must be those."""
    if given and given != saved.get(RECORD_KEY):
        raise InputError("--set calibration.faults has no effect with --load-calibration. Leave out one of them.")
    for key, name in FILTER_KEYS.items():
        own = scan.instrument_prior.parameter.get(name)
        if key in saved and (own is None or own.size != np.size(saved[key])):
            raise InputError(
                "The calibration has a value for each filter, and this profile has other filters or no tolerances. "
                "Give the profile that it was made with, or leave out --load-calibration."
            )
    return with_faults(scan, saved.get(RECORD_KEY))


def record_of_faults(prior: InstrumentPrior) -> Learned:
    return {RECORD_KEY: prior.added} if isinstance(prior, ExtendedPrior) else {}


def _read(given: Any) -> Any:
    """An option holds the entries and not the file's name, so that a store can be viewed and resumed without it."""
    if isinstance(given, str | Path):
        entries = read_toml(Path(given).expanduser(), "file of faults")
        return _extended(entries, f"The file of faults {given}").added
    return _extended(given, "calibration.faults").added if isinstance(given, dict) else given


Faults = Annotated[Entries | None, BeforeValidator(_read)]


def _extended(entries: Entries, subject: str) -> ExtendedPrior:
    """The shipped prior and these entries."""
    shipped = shipped_instrument_prior()
    tables = isinstance(entries, dict) and all(isinstance(each, dict) for each in entries.values())
    if not tables or not entries.get("parameter") or entries.keys() - {"parameter", "odds"}:
        raise InputError(f"{subject} must hold a table [parameter.NAME] for each fault, and at most [odds] besides.")
    parameters, odds = entries["parameter"], entries.get("odds", {})
    for name in (*(parameters.keys() & shipped.parameter), *(odds.keys() & shipped.odds)):
        raise InputError(f"{subject}: '{name}' is built in. Choose another name.")
    try:
        prior = ExtendedPrior(parameter=shipped.parameter | parameters, odds=shipped.odds | odds, added=entries)
    except ValidationError as error:
        raise InputError(f"{subject}: {' '.join(map(_explain, error.errors()[:5]))}") from None
    for name in parameters:
        _check_entry(prior, name, subject)
    if (values := prior.size - shipped.size) > MOST_VALUES:
        raise InputError(f"{subject} adds {values} unknowns, over the limit of {MOST_VALUES}. Raise correlation_um.")
    if not 1 <= (cases := math.prod(map(len, prior.odds.values()))) <= MOST_CASES:
        raise InputError(f"{subject}: all the groups make {cases} cases. Give [odds] that make 1 to {MOST_CASES}.")
    return prior


def _check_entry(prior: InstrumentPrior, name: str, subject: str) -> None:
    entry = prior.parameter[name]
    taken = [each.key or other for other, each in prior.parameter.items() if other != name]
    for word in (name, entry.key or name):
        if not _WORD.fullmatch(word):
            raise InputError(f"{subject}: '{word[:40]}' is no plain name. Use a-z, digits and _, as in cubic_um.")
        if word in taken or _OTHER_KEYS.fullmatch(word):
            raise InputError(f"{subject}: the calibration's record has a '{word}' already. Choose another name.")
    if entry.filters:
        raise InputError(f"{subject}: '{name}' has filters. Give their tolerances in the sensor's profile.")
    if entry.slit_power:
        raise InputError(f"{subject}: '{name}' would be the built-in tilt or smile again. Remove its slit_power.")
    if max(map(abs, entry.mean + entry.std)) > LARGEST:
        raise InputError(f"{subject}: '{name}' has a mean or a std of over {LARGEST:g}. Check its unit.")


def _explain(mistake: Any) -> str:
    place = ".".join(str(part) for part in mistake["loc"])
    if mistake["type"] == "missing":
        return f"'{place}' is missing; add it."
    if mistake["type"] == "extra_forbidden":
        keys = type(shipped_instrument_prior().parameter["shift"]).model_fields
        return f"'{place}' is unknown. Choose from: {', '.join(keys)}."
    reason = mistake["msg"].removeprefix("Value error, ")
    return f"'{place}': {reason}." if place else f"{reason}."
