"""Whether a run keeps, or a store holds, the arrays that a finisher requires."""

from collections.abc import Collection

from ader_stream.config.registry import Registry
from ader_stream.contracts.finishers import PATCH_ARRAYS, Finisher
from ader_stream.contracts.stages import RADIANCE
from ader_stream.engine.dependencies import FROM_THE_ENGINE, STANDARD, listed, offering, prepares, provided_by
from ader_stream.engine.plan import Plan
from ader_stream.engine.stage_checks import label
from ader_stream.errors import InputError
from ader_stream.store.folder import FINAL_ARRAYS
from ader_stream.weather.range_scale import FACTOR

_FLAGS = {"emissivity": "--emissivity", RADIANCE: "--keep-radiance"}
_OF_THE_SOURCE = {"time", FACTOR.name}  # Whether a run keeps these is known once its source is open.


def check_plan(finisher: Finisher, plan: Plan) -> None:
    """Refuse what can be told before any frame is read. A stage may name further arrays while it is prepared."""
    settings, registry = plan.settings, plan.setup.registry
    kept = {*FROM_THE_ENGINE, *PATCH_ARRAYS, *_OF_THE_SOURCE}.union(*map(provided_by, plan.stages)) - {"radiance"}
    kept -= set() if settings.emissivity else {"emissivity"}
    kept |= {RADIANCE} if settings.keep_radiance else set()
    if any(map(prepares, plan.stages)):
        required = listed(finisher, "requires") or ()
        kept |= {name for name in required if name not in {*STANDARD, *_FLAGS} and not offering(name, registry)}
    check_arrays(finisher, kept, registry)


def check_arrays(finisher: Finisher, arrays: Collection[str], registry: Registry) -> None:
    """Refuse `arrays` that lack one which the finisher requires, or have one named like those of its map."""
    for name in filter(arrays.__contains__, FINAL_ARRAYS.values()):
        raise InputError(
            f"A stage of this run declares '{name}', which is the name of an array of the final map. "
            "Rename that output in the plugin, or run with --finisher none."
        )
    for name in (each for each in listed(finisher, "requires") or () if each not in arrays):
        flags = (
            [_FLAGS[name]] if name in _FLAGS else [f"--{each.kind} {each.name}" for each in offering(name, registry)]
        )
        remedy = f"Run the scan with {' or '.join(flags)}, or choose" if flags else "Choose"
        raise InputError(
            f"The {label(finisher)} requires '{name}', which the run does not store. {remedy} another --finisher."
        )


def has_patches(arrays: Collection[str]) -> bool:
    """A store of version 0.2 or earlier has none."""
    return all(name in arrays for name in PATCH_ARRAYS)
