"""What is wrong, if anything, with a layout or a piece of a scan that a source returns."""

from datetime import datetime
from numbers import Integral, Real
from typing import Any

import numpy as np

from ader_stream.contracts.sources import Frames, Layout, require_shape
from ader_stream.errors import InputError, quoted
from ader_stream.physics.radiometry import LONG_WAVE

WIDEST_BAND = 2.0  # µm
UNIX_TIMES = 1e8, 9e9  # s, from 1973 to 2255: a clock that counts from its start is below, and one in ms above


class Breach(Exception):
    """Of the contract. Its text goes on from "The source 'name'", and ends with the remedy."""


def check_layout(layout: Any) -> None:
    if not isinstance(layout, Layout):
        raise Breach(f"returns {quoted(layout)} from `open`. Return an ader.Layout.")
    for name in ("pixels", "bands") if layout.frames is None else ("pixels", "bands", "frames"):
        size = getattr(layout, name)
        if not isinstance(size, int) or size < 1:
            raise Breach(f"gives {quoted(size)} as its `{name}`. Give a Python int above 0.")
    for name, kinds, what in (("wavelengths", "f", "float"), ("widths", "f", "float"), ("good_bands", "b", "bool")):
        listed = getattr(layout, name)
        is_sound = isinstance(listed, np.ndarray) and listed.shape == (layout.bands,) and listed.dtype.kind in kinds
        if listed is not None and not is_sound:
            raise Breach(f"gives {quoted(listed)} as its `{name}`. Give a NumPy array of {layout.bands} {what}s.")
    if layout.wavelengths is not None and not LONG_WAVE[0] <= (middle := np.median(layout.wavelengths)) <= LONG_WAVE[1]:
        raise Breach(f"has wavelengths of about {middle:g}, which is not long-wave infrared. Give them in µm.")
    if layout.widths is not None and not ((layout.widths > 0) & (layout.widths <= WIDEST_BAND)).all():
        raise Breach(f"has widths of {layout.widths.min():g} to {layout.widths.max():g}. Give them in µm.")
    if not isinstance(layout.saturation, Real | None):
        raise Breach(f"gives {quoted(layout.saturation)} as its `saturation`. Give one number.")
    if not isinstance(layout.taken, datetime | None):
        raise Breach(f"gives {quoted(layout.taken)} as `taken`. Give a datetime.")
    identity: Any = layout.identity
    if not isinstance(identity, dict) or not all(isinstance(each, str) for each in (*identity, *identity.values())):
        raise Breach(f"gives {quoted(identity)} as its `identity`. Give a dict of strings.")


def check_piece(piece: Any, layout: Layout, bands: int) -> None:
    if not isinstance(piece, Frames):
        raise Breach(f"yields a {type(piece).__name__} from `read`. Yield ader.Frames(number, values).")
    if not isinstance(piece.first, Integral) or piece.first < 0:
        raise Breach(f"gives a frame the number {quoted(piece.first)}. Number the frames with integers from 0.")
    try:
        require_shape(piece, layout.pixels, bands)
    except InputError as error:
        raise Breach(f"yields the wrong shape. {error}") from None
    if (kind := getattr(piece.values, "dtype", type(piece.values).__name__)) != np.float32:
        raise Breach(f"yields values of type {kind}. Convert them with .astype(np.float32).")
    if layout.frames is not None and (end := piece.first + len(piece.values)) > layout.frames:
        raise Breach(
            f"states {layout.frames} frames, and yields frame {end - 1}. Number the frames of each scan from 0, "
            "and leave out `frames` if the length is not known."
        )
    if len(piece.values):
        _check_times(piece, layout.timed)


def _check_times(piece: Frames, timed: bool) -> None:
    times = piece.times
    if times is None:
        if timed:
            raise Breach(f"is `timed`, and gives frame {piece.first} no time. Give `times`, or leave out `timed`.")
        return
    if not timed:
        raise Breach("yields `times`, which the store would leave out. Set timed=True in the layout.")
    if not isinstance(times, np.ndarray) or times.shape != (len(piece.values),) or times.dtype != np.float64:
        raise Breach(f"gives {quoted(times)} as `times`. Give a NumPy array with one float64 for each frame.")
    if not ((times > UNIX_TIMES[0]) & (times < UNIX_TIMES[1])).all():
        raise Breach(f"gives frame {piece.first} the time {times[0]:g}. Give seconds since 1970, as time.time() does.")
