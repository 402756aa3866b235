"""On a recorded scan, looks at every known range before the run, and finds the vapour that they call for."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import asdict, replace
from typing import Any

from ader_stream.contracts.sources import Request, Source
from ader_stream.contracts.stages import Learned
from ader_stream.engine.chain import Chain
from ader_stream.engine.serial import process_serially
from ader_stream.engine.streaming.inbox import Rows
from ader_stream.errors import InputError, Note, ignore
from ader_stream.files.known_ranges import KnownRange
from ader_stream.physics import Array
from ader_stream.physics.weather import saturation_pressure
from ader_stream.weather.range_scale import Sighting, fit_scale, residual_notes, sight

MOST_ROUNDS = 3
NEAR_ENOUGH = 0.1  # in the log of the vapour: the lines' shapes barely change, and a factor on distances does the rest
SUPERSATURATION = 1.05


class Lookout:
    """Ranges single places of a recording. `reopen` gives a source that has not been opened yet."""

    def __init__(self, reopen: Callable[[], Source], request: Request, numbers: Array, frames: int | None) -> None:
        self.reopen, self.request, self.numbers = reopen, replace(request, note=ignore), numbers
        self.frames = math.inf if frames is None else frames

    def sightings(self, chain: Chain, ranges: list[KnownRange], note: Note) -> list[Sighting]:
        found = []
        for frame in sorted({each.frame for each in ranges}):
            first, end = max(frame - chain.frames_before, 0), min(frame + chain.frames_after + 1, self.frames)
            pieces = process_serially(chain, self._read(first, int(end)), block_size=int(end) - first, revising=False)
            piece = next((each for each in pieces if each.first <= frame < each.end), None)
            if piece is None:
                raise InputError(f"{self.request.location} has no frame {frame}, which a known range names. Remove it.")
            found += [sight(each, piece, note) for each in ranges if each.frame == frame]
        return [each for each in found if each is not None]

    def _read(self, first: int, end: int) -> Iterator[Rows]:
        with closing(self.reopen()) as source:
            source.open(self.request)
            for piece in source.read(first, self.numbers):
                rows = Rows(piece.first, len(piece.values), [piece.values]).between(first, end)
                if rows.count:
                    yield rows
                if piece.first + len(piece.values) >= end:
                    return


def learn_with_ranges(
    chain: Chain, learn: Callable[[], Learned], lookout: Lookout, ranges: list[KnownRange], doubt: float | None
) -> tuple[Learned, dict[str, Any]]:
    """What the warm-up teaches at the vapour that the ranges call for, and the state of the factor that remains.

    `doubt` is the hygrometer's, as a share, if one was stated. The chain is left prepared.
    """
    nominal, expected, vapour = chain.nominal, 0.0, None
    for round_number in range(1, MOST_ROUNDS + 1):
        # Only the last round's notes are true.
        notes: list[str] = []
        chain.nominal = replace(nominal, note=notes.append)
        chain.vapour = vapour
        learned = learn()
        chain.prepare(learned)
        sightings = lookout.sightings(chain, ranges, notes.append)
        scale = fit_scale(sightings, expected, doubt)
        modelled = chain.scan.weather.vapour_pressure
        if not chain.scan.atmosphere.needs_humidity or modelled is None or abs(scale.log_factor) < NEAR_ENOUGH:
            break
        most = SUPERSATURATION * saturation_pressure(chain.scan.weather.air_temperature)
        vapour = round(min(modelled / math.exp(scale.log_factor), most), 3)
        if round_number == MOST_ROUNDS or abs(math.log(vapour / modelled)) < NEAR_ENOUGH:
            break
        expected += math.log(vapour / modelled)
    for text in (*notes, *residual_notes(sightings, scale)):
        nominal.note(text)
    chain.tell_to(nominal.note)
    return learned, {"expected": expected, "streaming": False, "rows": list(map(asdict, sightings))}
