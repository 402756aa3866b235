"""The Scan that a complete store's ranger saw, built again without the source."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ader_stream.contracts.stages import Learned, Scan
from ader_stream.engine.chain import Chain
from ader_stream.engine.dependencies import check_chain
from ader_stream.engine.provenance import record, resuming
from ader_stream.engine.setup import Setup
from ader_stream.errors import InputError, ignore
from ader_stream.sources.conversion import UnitConversion
from ader_stream.store.reader import Store


def calibrated_scan(chain: Chain, learned: Learned) -> Scan:
    """The stages after the calibrations are slow to prepare, and change nothing of the scan."""
    silent = replace(chain.scan, note=ignore)
    return replace(chain, scan=silent, stages=chain.calibrations, keep_patches=False).prepare(learned).scan


def stored_scan(store: Store, plugins: Sequence[Any]) -> Scan:
    try:
        chain = _stored_chain(store.attributes, plugins)
    except InputError as error:
        raise InputError(
            f"Cannot finish {store.path} without its run's tables, atmosphere and calibration. {error} "
            "Put back what is lacking, or repeat the run with --resume."
        ) from error
    return calibrated_scan(chain, store.calibration)


def _stored_chain(stored: dict[str, Any], plugins: Sequence[Any]) -> Chain:
    # The exact weather is put in below. Without a temperature, no vapour is refused as too much for it.
    settings = record.stored_settings(stored, ()).model_copy(update={"plugins": plugins, "air_temperature": None})
    setup = Setup(settings, ignore)
    for part, table in setup.atmosphere.describe().items():
        if part in ("attenuation", "sky") and resuming.changed_settings(stored["atmosphere"], {part: table}):
            raise InputError(f"The table {table['path']} has changed since the run.")
    stages = [
        setup.registry.find("calibration", each["name"]).item(**each["options"])
        for each in stored["stages"]
        if each["kind"] == "calibration"
    ]
    check_chain(stages, setup.registry, ignore, stored["emissivity"])
    bands = record.stored_bands(stored, setup.profile)
    scan = replace(setup.scan(), bands=bands, weather=record.stored_weather(stored))
    return Chain(scan, stages, setup.registry, UnitConversion("W/m2/sr/um", bands.stated), stored["emissivity"])
