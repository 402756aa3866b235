"""The finishing with which a run ends."""

import threading
from collections.abc import Callable, Collection
from typing import Any

from ader_stream.contracts.stages import Scan
from ader_stream.engine.chain import Chain
from ader_stream.engine.finishing import needs
from ader_stream.engine.finishing.corrections import no_corrections
from ader_stream.engine.finishing.final_map import Finishing, finish_command
from ader_stream.engine.finishing.scans import calibrated_scan
from ader_stream.engine.plan import Plan
from ader_stream.engine.provenance.record import describe_stage
from ader_stream.engine.stage_checks import label
from ader_stream.errors import NO_FINAL_MAP, AderError, FinishingInterrupted, Note
from ader_stream.store.reader import Store
from ader_stream.store.writer import StoreWriter


class RunFinishing:
    """It finishes with the run's own Scan, since a store cannot hold a plugin that was passed as an object.

    `note` takes what the run's summary keeps, and `status` what is only shown.
    """

    def __init__(self, plan: Plan, note: Note, status: Note) -> None:
        self.plan, self.note, self.status = plan, note, status
        self.abandoned = threading.Event()
        self._scan: Scan | None = None
        if plan.finisher is not None:
            needs.check_plan(plan.finisher, plan)

    @property
    def described(self) -> dict[str, Any]:
        """What a store keeps for a later finishing."""
        plan = self.plan
        return {
            "finisher": plan.finisher and describe_stage(plan.finisher, plan.setup.registry),
            "stated_vapour_std": plan.setup.stated_vapour_std,
            "known_range_lines": [each.line for each in plan.ranges],
        }

    def expect(self, scan: Scan, arrays: Collection[str]) -> None:
        """The run will store these arrays of that scan."""
        if self.plan.finisher is not None:
            needs.check_arrays(self.plan.finisher, arrays, self.plan.setup.registry)
            self._scan = scan

    def forget_tables(self) -> None:
        """Free what the stages have left for the finisher, which then builds it again. For a scan that must wait."""
        if self._scan is not None:
            self._scan.shared.clear()

    def take_up(self, store: Store, chain: Callable[[], Chain]) -> None:
        """The run has found its store complete."""
        if self.plan.finisher is None or store.final is not None:
            return
        if needs.has_patches(arrays := store.attributes["arrays"]):
            self.expect(calibrated_scan(chain(), store.calibration), arrays)
        else:
            self.note(f"{NO_FINAL_MAP}: an earlier version wrote {store.path}. For one, run the scan into a new store.")

    def finish(self, writer: StoreWriter) -> dict[str, float]:
        """Add the final map if one is due. Returns the seconds that it took, by the finisher's label."""
        finisher, registry = self.plan.finisher, self.plan.setup.registry
        if finisher is None or self._scan is None:
            return {}
        try:
            if writer.attributes.get("finisher") != (described := describe_stage(finisher, registry)):
                writer.finish("complete", finisher=described)  # A resume has chosen another.
            self.status(f"The live map is complete. The {label(finisher)} is drawing the final one.")
            corrections = no_corrections(writer.attributes)
            finishing = Finishing(Store(writer.path), self._scan, finisher, registry, corrections, self.abandoned)
            return finishing.publish(self.note)
        except KeyboardInterrupt as interrupt:
            raise FinishingInterrupted from interrupt
        except AderError as error:
            raise type(error)(
                f"{error} The live map is whole, but the {label(finisher)} made no final one. "
                f"To try again, run {finish_command(writer.path)}."
            ) from error
