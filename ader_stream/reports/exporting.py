"""Writes a store's distances in other formats. An image has a row for each pixel and a column for each frame."""

from collections import Counter
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from ader_stream.errors import InputError, Note, ignore, unknown
from ader_stream.files.disk import replacing, write_safely
from ader_stream.files.envi import format_header
from ader_stream.physics import Array
from ader_stream.reports.benchmark import depth_names, fill_gaps, is_folder_of_stores
from ader_stream.reports.netcdf import write_netcdf
from ader_stream.reports.trusted import MaxStd, common_map, gate_for, layer_name, read_trusted, warn_if_unfiltered
from ader_stream.store import folder
from ader_stream.store.coordinates import azimuths, elevations
from ader_stream.store.reader import DistanceMap, Store

ENDINGS = {"png16": ".png", "tiff": ".tif", "envi": ".bsq", "ply": ".ply", "netcdf": ".nc"}
OUR_HEADER = "ader-stream: distance and its spread in m, temperature in K; NaN is no estimate"
PNG_STEPS = 128  # for each metre, as in the IH-Depth benchmark
PNG_REACH = (2**16 - 1) / PNG_STEPS  # m
DISTANCES = ("distance", "single_distance")
EMISSIVITY = "emissivity"  # the one layer with many values for each pixel
MEASURES = ("distance", "distance_std", "temperature")


def export(
    store: str | PathLike[str],
    out: str | PathLike[str],
    *,
    format: str,
    layer: str | None = None,
    max_std: MaxStd = None,
    fill: bool = False,
    live: bool = False,
    slit_fov: float | None = None,
    scan_fov: float | None = None,
    overwrite: bool = False,
    note: Note = ignore,
) -> dict[str, Any]:
    """Write a store to the file `out`, or a folder of stores to `<stem>_depth` files in the folder `out`.

    `format` is "png16", "tiff", "envi", "ply" or "netcdf". `layer` names an array to write in place of the distance.
    "emissivity" gets a page of a tiff, or a band of an envi cube, for each wavelength.
    Pixels whose std is over `max_std` ("15%", or metres) are left out. `fill` gives each pixel without a distance that
    of the nearest with one. Returns how many pixels were "written", "too_far" for png16, and perhaps "filled".
    It writes the final map if there is one, unless `live`. "map" says which: "final", "live", or for a folder "mixed".
    `slit_fov` and `scan_fov` are the degrees that the slit and all the frames span, for ply, in place of the profile's.

    >>> ader.export("out.zarr", "distance.tif", format="tiff", max_std="15%")
    """
    if format not in ENDINGS:
        raise InputError(unknown("format", format, ENDINGS))
    if format == "netcdf" and layer is not None:
        raise InputError("netcdf holds all the arrays. Leave out --layer.")
    if format != "ply" and (slit_fov, scan_fov) != (None, None):
        raise InputError(f"--slit-fov and --scan-fov place the points of a ply file. Leave them out for {format}.")
    if not (slit_fov is None or 0 < slit_fov < 180) or not (scan_fov is None or 0 < scan_fov <= 360):
        raise InputError("--slit-fov must be over 0 and under 180 degrees, and --scan-fov over 0 and at most 360.")
    top, path = Path(store).expanduser(), Path(out).expanduser()
    targets = {top: path}
    if is_folder_of_stores(top):
        targets = {each: path / name for each, name in depth_names(top, ENDINGS[format]).items()}
    for each, target in targets.items():
        gate_for(each, overwrite).allow(*(files := _files(target, format)))
        if format == "envi":
            _spare_other_cubes(files, named=target)
    counts: Counter[str] = Counter()
    maps = []
    for each, target in targets.items():
        shown = DistanceMap(Store(each), live)
        view = shown.attributes["profile"] | ({} if slit_fov is None else {"slit_fov_deg": slit_fov})
        view |= {} if scan_fov is None else {"scan_fov_deg": scan_fov, "scan_frames": shown.frames}
        counts.update(_export_one(shown, _files(target, format), format, layer, max_std, fill, view, note))
        maps.append(shown.name_for(layer or "distance"))
    if counts["too_far"]:
        instead = "have that distance" if fill else "are 0"
        note(
            f"{counts['too_far']:,} pixels are beyond png16's {PNG_REACH:.0f} m, and {instead} there. tiff keeps them."
        )
    return {**counts, "map": common_map(maps, note)}


def _files(path: Path, format: str) -> list[Path]:
    if format != "envi":
        return [path]
    return [path.with_suffix(".bsq") if path.suffix.lower() == ".hdr" else path, path.with_suffix(".hdr")]


def _export_one(
    shown: DistanceMap,
    files: list[Path],
    format: str,
    layer: str | None,
    max_std: MaxStd,
    fill: bool,
    view: dict[str, Any],
    note: Note,
) -> dict[str, int]:
    arrays, counts = read_trusted(shown, max_std, *_emissivity_if_asked(shown, layer)), {}
    if (status := shown.store.status) != "complete":
        note(f"Warning: {shown.store.path} is {status}, so only its first {shown.frames} frames are written.")
    name = layer_name(layer or "distance", arrays)
    warn_if_unfiltered([name], max_std, note)
    bands = MEASURES if layer is None else (name,)
    if format in ("png16", "ply") and name not in DISTANCES:
        raise InputError(f"{format} holds distances, and {name} is none. Choose --format tiff or envi.")
    if name in DISTANCES:
        arrays |= {"distance": arrays[name], "distance_std": arrays[f"{name}_std"]}
    if fill and name not in DISTANCES:
        raise InputError(f"--fill fills in distances, and {name} is none. Leave it out.")
    if fill:
        counts["filled"] = fill_gaps(arrays[name])
    too_far = int((arrays[name] > PNG_REACH).sum()) if format == "png16" else 0
    origin = f"the {shown.name_for(name)} map"
    planes = [arrays[band].T for band in bands]
    fields: dict[str, Any] = {"band names": list(bands)}
    if name == EMISSIVITY:
        wavelengths = folder.attributes_of(shown.store.path / name)["wavelengths_um"]
        planes, fields = list(arrays[name].T), {"wavelength units": "Micrometers", "wavelength": wavelengths}
        origin = f"emissivity at {', '.join(map(str, wavelengths))} um" if format == "tiff" else "emissivity"
    with replacing(files[0]) as scratch:
        match format:
            case "png16":
                _write_png(scratch, np.minimum(arrays[name], PNG_REACH) if fill else arrays[name], origin)
            case "tiff":
                _write_tiff(scratch, planes if name == EMISSIVITY else planes[:1], origin)
            case "envi":
                scratch.write_bytes(np.array(planes, "<f4").tobytes())
            case "netcdf":
                write_netcdf(scratch, shown, arrays, max_std)
            case _:
                scratch.write_bytes(_point_cloud(arrays, view, origin, note))
    if format == "envi":
        write_safely(files[1], _envi_header(planes, fields, origin))
    return {"written": int(np.isfinite(planes[0]).sum()) - too_far * (not fill), "too_far": too_far} | counts


def _emissivity_if_asked(shown: DistanceMap, layer: str | None) -> list[str]:
    if layer == EMISSIVITY and EMISSIVITY not in shown.attributes["arrays"]:
        raise InputError(f"{shown.store.path} holds no emissivity. Run the scan again with --emissivity.")
    return [EMISSIVITY] if layer == EMISSIVITY else []


def _spare_other_cubes(files: list[Path], named: Path) -> None:
    """--overwrite is meant for the file that was named. The other half is replaced only if an export wrote it."""
    data, header = files
    if header.exists() and header.stat().st_size < 2**16 and OUR_HEADER.encode() in header.read_bytes():
        return
    if (other := header if named == data else data).exists():
        raise InputError(f"Writing {named} would also replace {other}, which is no export. Choose another --out.")


def _write_png(path: Path, distance: Array, origin: str) -> None:
    # Zero means no estimate, so the shortest distance is one step.
    steps = np.maximum(np.rint(distance.T.astype(float) * PNG_STEPS), 1)
    image = Image.fromarray(np.ascontiguousarray(np.where(distance.T <= PNG_REACH, steps, 0), np.uint16))
    described = PngInfo()
    described.add_text("Description", f"ader-stream: {origin}")
    image.save(path, "PNG", pnginfo=described)


def _write_tiff(path: Path, planes: list[Array], origin: str) -> None:
    first, *others = (Image.fromarray(np.ascontiguousarray(plane, np.float32)) for plane in planes)
    first.save(path, "TIFF", description=f"ader-stream: {origin}", save_all=bool(others), append_images=others)


def _envi_header(planes: list[Array], of_bands: dict[str, Any], origin: str) -> bytes:
    pixels, frames = planes[0].shape
    fields = {"description": f"{OUR_HEADER}; {origin}"}
    layout = {
        "samples": frames,
        "lines": pixels,
        "bands": len(planes),
        "header offset": 0,
        "file type": "ENVI Standard",
    }
    return format_header(fields | layout | {"data type": 4, "interleave": "bsq", "byte order": 0} | of_bands)


def _point_cloud(arrays: dict[str, Array], profile: dict[str, Any], origin: str, note: Note) -> bytes:
    """In m from the sensor: x to the right, y through the middle of the scan, z up."""
    if absent := [key for key in ("slit_fov_deg", "scan_fov_deg") if key not in profile]:
        flags = " and ".join(f"--{key[:4]}-fov DEG" for key in absent)
        raise InputError(f"A point cloud needs {' and '.join(absent)}, which the profile lacks. Give {flags}.")
    frames, pixels = arrays["distance"].shape
    if "scan_frames" not in profile:
        note(f"The profile has no scan_frames: taking these {frames} frames to span its scan_fov_deg.")
    frame, pixel = np.nonzero(np.isfinite(arrays["distance"]))
    azimuth = np.radians(azimuths(profile["scan_fov_deg"], profile.get("scan_frames") or frames, frames))[frame]
    elevation = np.radians(elevations(profile["slit_fov_deg"], pixels))[pixel]
    directions = np.sin(azimuth) * np.cos(elevation), np.cos(azimuth) * np.cos(elevation), np.sin(elevation)
    distance, *others = (arrays[name][frame, pixel] for name in MEASURES)
    properties = "".join(f"property float {name}\n" for name in ("x", "y", "z", *MEASURES[1:]))
    header = f"ply\nformat binary_little_endian 1.0\ncomment ader-stream: {origin}\n"
    header += f"element vertex {len(frame)}\n{properties}end_header\n"
    return (
        header.encode() + np.column_stack([*(distance * each for each in directions), *others]).astype("<f4").tobytes()
    )
