"""Runs all of a chain's passes on a whole scan, on the calling thread. workers.py does the same on several."""

from collections.abc import Iterable, Iterator

from ader_stream.engine.chain import Chain
from ader_stream.engine.streaming.epochs import Epochs, finished
from ader_stream.engine.streaming.inbox import Rows
from ader_stream.engine.streaming.window import Piece, Window


def process_serially(chain: Chain, blocks: Iterable[Rows], block_size: int, revising: bool = True) -> Iterator[Piece]:
    pieces = _first_passes(chain, blocks, revising and bool(chain.revising))
    for number in range(1, len(chain.passes)):
        pieces = _through_window(chain, number, pieces, block_size)
    return pieces


def _first_passes(chain: Chain, blocks: Iterable[Rows], revising: bool) -> Iterator[Piece]:
    epochs = Epochs(chain.revise if revising else None, lambda work: finished(work()), {})
    for rows in (part for block in blocks for part in epochs.split(block)):
        piece = chain.first_pass(rows, epochs.in_force(rows))
        epochs.saw(rows, finished(piece))
        yield piece


def _through_window(chain: Chain, number: int, pieces: Iterator[Piece], block_size: int) -> Iterator[Piece]:
    window = Window(chain.passes[number].reach, block_size)
    for piece in pieces:
        yield from (chain.later_pass(number, job) for job in window.add(piece))
    yield from (chain.later_pass(number, job) for job in window.finish())
