"""Writes a first sensor profile from what a source says of a scan, and from its frames."""

import textwrap
import threading
from collections.abc import Mapping
from contextlib import closing
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from numpy.lib.stride_tricks import sliding_window_view

from ader_stream.config.pipeline import split_options
from ader_stream.config.registry import Registry
from ader_stream.contracts.profile import Profile, read_profile
from ader_stream.contracts.sources import Layout, Request, Source, require_long_wave, require_shape
from ader_stream.errors import InputError, Note, ignore, quoted
from ader_stream.files.disk import write_safely
from ader_stream.files.gate import Gate
from ader_stream.files.names import legible
from ader_stream.physics import Array
from ader_stream.physics.radiance_units import known_unit, likeliest_unit, radiance_unit
from ader_stream.physics.radiometry import LONG_WAVE, TYPICAL_AIR
from ader_stream.physics.units import parse_span, parse_width
from ader_stream.plugin import validate
from ader_stream.sources.arrays import ArraySource
from ader_stream.sources.choice import choose_source
from ader_stream.sources.envi import EnviSource
from ader_stream.sources.trial import UNIT_TOLERANCE, USUAL_NOISE, open_unknown, seems_in, trial_profile

HEADING = "# `ader sensors new` wrote this. docs/sensors.md has all the keys."
STANDARD = "W/m2/sr/um"
FRAMES = 32  # are enough to tell the unit and the noise
USUAL_SAMPLING = 2.0  # bands for each width, in an imaging spectrometer
UNEVEN = 3.5  # times the usual noise: more than lines explain. If any band has more, each gets a figure of its own
NOISY = 30.0  # times the median noise: a band with more has a thousandth of the usual weight, and is left out
TREND = 15  # bands: several times as many as a line touches
QUIETEST = 0.3  # times the median noise: a band that shows less is clipped or coarsely rounded
MEDIAN_OF_NORMAL = 0.6745  # the median size of a normal error, in standard deviations
Entry = tuple[str, Any, str]  # a key, its value, and where that came from


def new_sensor(
    cube: str | PathLike[str],
    out: str | PathLike[str],
    *,
    pixels: int | None = None,
    bands: int | None = None,
    unit: str | None = None,
    width: str | None = None,
    wavelengths: str | None = None,
    options: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    note: Note = ignore,
) -> Profile:
    """Write a commented profile of the sensor that recorded `cube` to `out`, and return it.

    `cube` may be any source's location, such as a camera's, of which 32 frames are read. `pixels` along the slit, the
    number of `bands`, the `unit` of the values, the bands' `width` ("40nm") and their evenly spaced `wavelengths`
    ("8-12.5um") are for what it does not tell. `options` are the source's. `note` is told what to check.

    >>> ader.new_sensor("scene/scan.hdr", "mine.toml", pixels=260)
    """
    path, target = fspath(cube), Path(out).expanduser()
    if path.startswith("~"):  # Only then is it surely a path. As one, an address would lose a slash.
        path = str(Path(path).expanduser())
    Gate([Path(path)], overwrite).allow(target)
    source, _ = choose_source(Registry(), path, split_options(options or {}, ["source"])["source"])
    stopped = threading.Event()
    with closing(source):
        try:
            if isinstance(source, EnviSource | ArraySource):
                facts = source.describe(path, None)
                slit = _slit(facts, pixels, path)
                layout = _open_cube(source, path, facts, slit[0][1], wavelengths)
            else:
                if source.live:
                    note(f"Waiting for frames from {path}.")
                layout = open_unknown(source, path, pixels, bands, stopped, note)
                slit = [("pixels", int(layout.pixels), "From the source.")]
            _require_size(layout, pixels, bands, path)
            centres = _centres(layout, wavelengths, path)
            values = _some_frames(source, layout, path)
        finally:
            stopped.set()
    unit_entry = _unit(unit, layout, values, centres, path)
    radiance = _radiance(values, unit_entry[1], layout, centres)
    top = [("format", 1, ""), ("name", legible(target.stem)[:200], ""), *slit, unit_entry]
    top.append(
        ("wavelength_offset_um", 0.0, "True wavelengths less the header's. Each run finds up to 0.25 by itself.")
    )
    origin = "As given." if layout.wavelengths is None else "From the cube."
    spectral = [
        _width(width, layout, centres),
        *_noise(radiance, values),
        ("centres_um", centres.round(6).tolist(), origin),
    ]
    validate(Profile, _values(top) | {"bands": _values(spectral)}, f"The profile for {path}", "key")
    write_safely(target, f"{HEADING}\n{_toml(top)}\n[bands]\n{_toml(spectral)}".encode())
    for key, value, reason in (*top, *spectral):
        if reason.startswith("Check"):
            note(f"{key} = {quoted(value)}. {reason}")
    return read_profile(target)


def _slit(facts: dict[str, Any], pixels: int | None, path: str) -> list[Entry]:
    if facts["format"] != "ENVI":
        if pixels is None:
            raise InputError(f"{path} does not say which axis is the slit. Give its length with --pixels.")
        return [("pixels", pixels, "As given.")]
    if pixels is None and facts["interleave"] == "bsq":
        raise InputError(
            f"{path} does not say which axis is the slit. "
            f"Give --pixels {facts['lines']} or --pixels {facts['samples']}."
        )
    if pixels is None:
        return [
            ("pixels", facts["samples"], "Check: the pixels along the slit, and not the number of frames."),
            ("slit_axis", "samples", ""),
        ]
    axes = [axis for axis in ("samples", "lines") if facts[axis] == pixels]
    if not axes:
        raise InputError(f"{path} has {facts['lines']} lines and {facts['samples']} samples. Give one as --pixels.")
    return [
        ("pixels", pixels, "As given."),
        ("slit_axis", axes[0], "Check: both axes are that long." * (len(axes) > 1)),
    ]


def _open_cube(source: Source, path: str, facts: dict[str, Any], pixels: int, span: str | None) -> Layout:
    """With a trial profile, by which the source tells the file's axes apart."""
    if "shape" not in facts and "bands" not in facts:
        raise InputError(str(facts.get("to_run_it", f"{path} does not tell its shape. Copy a profile instead.")))
    _require_one_list("wavelength_range" in facts, span, path)
    count = facts.get("bands") or next((size for size in facts["shape"][::-1] if size != pixels), pixels)
    centres = np.linspace(*(parse_span(span, "--wavelengths") if span else LONG_WAVE), count)
    return source.open(Request(path, trial_profile(pixels, centres, path)))


def _require_size(layout: Layout, pixels: int | None, bands: int | None, path: str) -> None:
    for name, given, found in (("pixels", pixels, layout.pixels), ("bands", bands, layout.bands)):
        if given not in (None, found):
            raise InputError(f"{path} has {found} {name}, not {given}. Leave out --{name}.")


def _require_one_list(listed: bool, span: str | None, path: str) -> None:
    """Of wavelengths: the source's or the user's."""
    if listed and span is not None:
        raise InputError(f"{path} lists its own wavelengths. Leave out --wavelengths.")
    if not listed and span is None:
        raise InputError(f"{path} lists no wavelengths. Give the first and the last, as in --wavelengths 8-12.5um.")


def _centres(layout: Layout, span: str | None, path: str) -> Array:
    centres = layout.wavelengths
    _require_one_list(centres is not None, span, path)
    if centres is None:
        centres = np.linspace(*parse_span(span or "", "--wavelengths"), layout.bands)
    require_long_wave(centres, path)
    return centres


def _some_frames(source: Source, layout: Layout, path: str) -> Array:
    """From the middle of a recording, since its start may be dark."""
    start = 0 if source.live else max((layout.frames or 0) - FRAMES, 0) // 2
    parts: list[Array] = []
    for piece in source.read(start, np.arange(layout.bands)):
        require_shape(piece, layout.pixels, layout.bands)
        parts.append(np.array(piece.values[max(start - piece.first, 0) :][:FRAMES], np.float32))
        if sum(map(len, parts)) >= FRAMES:
            break
    if not sum(map(len, parts)):
        raise InputError(f"{path} ended before its first frame. Check that it sends frames.")
    return np.concatenate(parts)[:FRAMES]


def _radiance(values: Array, unit: str, layout: Layout, centres: Array) -> Array | None:
    """In the standard unit. Counts have none."""
    if unit == "counts":
        return None
    # A source that states its unit converts to the trial profile's, unless it has only ever met its own.
    stated = radiance_unit(layout.stated_unit or "")
    converted = stated is not None and not seems_in(layout.stated_unit or "", values, centres)
    return known_unit(STANDARD if converted else unit).to_standard(values, centres)


def _unit(given: str | None, layout: Layout, values: Array, centres: Array, path: str) -> Entry:
    stated = layout.stated_unit if radiance_unit(layout.stated_unit or "") else None
    if given is not None:
        if given != "counts" and radiance_unit(given) is None:
            raise InputError(f"--unit {quoted(given)} is no spectral radiance. Give one such as W/m2/sr/um, or counts.")
        if stated and radiance_unit(given) != radiance_unit(stated):
            raise InputError(
                f"{path} says that it is in {stated}. Leave out --unit, or overrule it with --set source.unit=."
            )
        return "radiance_unit", given, "As given."
    if stated:
        return "radiance_unit", stated, "From the cube."
    if layout.saturation is not None and not (np.nan_to_num(values) % 1).any():
        return "radiance_unit", "counts", "Check: the cube holds whole numbers. A run then needs two --blackbody views."
    guess = likeliest_unit(values, centres, TYPICAL_AIR, UNIT_TOLERANCE)
    typical = np.nanmedian(values, axis=(0, 1))
    # Brightness temperatures are as large as microflicks of a cold scene, but alike in all bands.
    if guess is None or (np.nanmedian(typical) < 350 and guess == "microflick"):
        raise InputError(
            f"The values of {path}, about {np.nanmedian(typical):.3g}, do not tell their unit. Give --unit."
        )
    return "radiance_unit", guess, "Check: in this unit the scene is about as warm as the outdoors."


def _width(given: str | None, layout: Layout, centres: Array) -> Entry:
    if given is not None:
        if layout.widths is not None:
            raise InputError("The cube lists its bands' widths, which each run will use. Leave out --width.")
        return "width_um", parse_width(given, "--width"), "As given."
    if layout.widths is not None:
        widths = layout.widths.round(6).tolist()
        return "width_um", widths if len(set(widths)) > 1 else widths[0], "From the cube."
    steps = np.abs(np.diff(np.sort(centres)))
    if len(steps) < 2 or steps.max() > 4 * np.median(steps) or np.median(steps) > 0.06:
        raise InputError(
            "The cube's bands are few or far apart, and do not tell their width. Give it, as in --width 80nm."
        )
    guess = _rounded(USUAL_SAMPLING * np.median(steps))
    return "width_um", guess, "Check: twice the bands' spacing. Each run refines it by up to about a third."


def _noise(radiance: Array | None, values: Array) -> list[Entry]:
    """From what changes between frames and not alike in neighbouring bands; and the bands that are usable.

    A noisy band is weighted down, not left out: noise rises at the window's ends, where the strongest lines are.
    """
    usable = np.ptp(np.nan_to_num(values), axis=(0, 1)) > 0
    noise: float | list[float] = USUAL_NOISE
    reason = f"In {STANDARD}. A usual figure: each run measures its own."
    if radiance is not None and len(radiance) > 1 and usable.sum() > 2:
        changes = np.diff(radiance[..., usable], axis=0)
        bends = np.abs(np.diff(changes, 2, axis=2)).reshape(-1, usable.sum() - 2)
        # A second difference across bands of a difference between frames has 12 times the noise's variance.
        per_band = np.pad(np.nanmedian(bends, axis=0), 1, "edge") / MEDIAN_OF_NORMAL / np.sqrt(12)
        if (median := np.median(per_band)) > 0:
            levels = np.full(len(usable), median)
            levels[usable] = np.fmax(_without_lines(per_band), QUIETEST * median)
            usable[usable] = per_band < NOISY * median
            uneven = levels[usable].max() > UNEVEN * median
            noise = [_rounded(level) for level in levels] if uneven else _rounded(median)
            reason = f"In {STANDARD}, from the differences between frames."
    entries: list[Entry] = [("noise", noise, reason)]
    if usable.any() and not usable.all():
        edges = np.flatnonzero(np.diff(np.r_[False, usable, False])).reshape(-1, 2)
        runs = ", ".join(f"{first}-{end - 1}" for first, end in edges)
        entries.append(("usable", runs, f"Check: the other {(~usable).sum()} bands are empty or very noisy."))
    return entries


def _without_lines(noise: Array) -> Array:
    """Where the scene changes fast, the air's lines pass for noise. A running median drops them, and keeps a spike."""
    trend = np.nanmedian(sliding_window_view(np.pad(noise, TREND // 2, "edge"), TREND), axis=1)
    return np.where(noise > UNEVEN * trend, noise, trend)


def _rounded(value: float) -> float:
    """To two significant figures, which is all that an estimate deserves."""
    return float(f"{value:.2g}")


def _values(entries: list[Entry]) -> dict[str, Any]:
    return {key: value for key, value, _ in entries}


def _toml(entries: list[Entry]) -> str:
    lines = []
    for key, value, reason in entries:
        lines += [f"# {reason}"] * bool(reason)
        if isinstance(value, list):
            lines += [
                f"{key} = [",
                *textwrap.wrap(", ".join(map(str, value)), 116, initial_indent="    ", subsequent_indent="    "),
                "]",
            ]
        else:
            lines.append(tomli_w.dumps({key: value}).strip())
    return "\n".join(lines) + "\n"
