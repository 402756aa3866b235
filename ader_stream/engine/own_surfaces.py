"""The surface prior that a user gave, and whether any stage has used it."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from threading import Event

from ader_stream.contracts.stages import Scan
from ader_stream.files.surfaces import read_surfaces
from ader_stream.model.surface_prior import SurfacePrior
from ader_stream.physics import Array


@dataclass(frozen=True, eq=False)
class OwnSurfaces(SurfacePrior):
    """Notices its own use, so that no stage has to declare that. Its copies share `used`."""

    used: Event = field(default_factory=Event)

    def reflectance_moments(self, centres: Array) -> Array:
        self.used.set()
        return super().reflectance_moments(centres)


def load_surfaces(given: Path | SurfacePrior) -> OwnSurfaces:
    prior = read_surfaces(given) if isinstance(given, Path) else given
    return OwnSurfaces(**{each.name: getattr(prior, each.name) for each in fields(SurfacePrior)})


def warn_of_unused_surfaces(scan: Scan) -> None:
    """Call it once the stages have run."""
    if isinstance(scan.surfaces, OwnSurfaces) and not scan.surfaces.used.is_set():
        scan.note(
            "Warning: --surfaces had no effect on the distances, since no stage of this pipeline uses a prior on "
            "materials. Leave it out, or use --ranger marginal."
        )
