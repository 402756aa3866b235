"""Turns a recorded cube into what a sensor of fewer or wider bands would have seen."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from ader_stream.config.registry import Registry
from ader_stream.contracts.profile import Profile
from ader_stream.contracts.sources import Request, Source
from ader_stream.errors import InputError, Note
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands
from ader_stream.physics.radiance_units import known_unit
from ader_stream.physics.splines import CubicCurve
from ader_stream.simulation.cubes import profile_of, write_cube
from ader_stream.sources.matching import match_bands


def refilter(
    source: Source,
    scan: Path,
    recorder: Profile,
    target: Profile,
    subset: str | None,
    folder: Path,
    seed: int,
    note: Note,
) -> None:
    """Write `scan.hdr` and `sensor.toml` for the `target` sensor, from a scan that the `recorder` took."""
    if "counts" in (recorder.radiance_unit, target.radiance_unit):
        raise InputError("--from needs a cube of radiance, not of raw counts. Give profiles with a radiance_unit.")
    with closing(source):
        request = Request(str(scan), recorder, note=note)
        layout = source.open(request)
        numbers, recorded = match_bands(layout, request, subset if target == recorder else None)
        wanted = recorded if target == recorder else target.true_bands(subset)
        weights = _weights(recorded, wanted)
        carried = np.sqrt(weights**2 @ recorded.noise**2)
        # Averaging bands removes noise that a real filter's single detector would have, so that is put back.
        added = np.sqrt(np.maximum(wanted.noise**2 - carried**2, 0)) * (wanted.noise > 1.001 * carried)
        if (carried > 1.001 * wanted.noise).any():
            note("The recording is noisier than some of the filters would be. sensor.toml gives the noise it has.")
        bands = replace(wanted, noise=np.hypot(carried, added))
        profile = profile_of(target, bands, target.wavelength_offset_um, pixels=layout.pixels)
        used = np.flatnonzero(weights.any(axis=0))
        weights = weights[:, used].astype(np.float32)
        rng = np.random.default_rng(seed)

        def blocks() -> Iterator[Array]:
            for piece in source.read(0, numbers[used]):
                # A value that is not a number spoils only the filters that see it.
                radiance = known_unit(recorder.radiance_unit).to_standard(piece.values, recorded.stated[used])
                bad = ~np.isfinite(radiance)
                values = np.where(bad, np.float32(0), radiance) @ weights.T
                if bad.any():
                    values[bad @ (np.abs(weights.T) > 0.01 * weights.max(axis=1))] = np.nan
                if added.any():
                    values += added.astype(np.float32) * rng.standard_normal(values.shape, np.float32)
                yield known_unit(target.radiance_unit).from_standard(values, bands.stated)

        write_cube(folder / "scan.hdr", blocks(), profile, f"Simulated from {scan.name}, in {target.radiance_unit}")
    profile.save(folder / "sensor.toml")


def find_recorder(source: Source, scan: Path, target: Profile, registry: Registry, note: Note) -> Profile:
    """The target's own profile if the scan has its bands, or else the one registered profile that fits."""
    fitting = []
    for profile in (target, *(registry.sensor(entry.item) for entry in registry.of_kind("sensor"))):
        try:
            with closing(source):
                layout = source.open(Request(str(scan), profile))
        except InputError as error:
            failure = error
            continue
        known = np.sort(profile.bands.centres_um)
        if layout.wavelengths is not None and layout.bands != len(known) and profile is not target:
            known = profile.header_bands().centres[profile.band_numbers()]
        stated = known if layout.wavelengths is None else np.sort(layout.wavelengths)
        if layout.bands == len(known) and np.abs(stated - known).max() < 0.25:
            if profile is target:
                return target
            fitting.append(profile)
        failure = InputError(f"{scan} does not tell which sensor recorded it. Name that with --from-sensor.")
    if len(fitting) != 1:
        raise failure
    note(f"Taking {scan.name} as recorded by {fitting[0].name}, whose bands it has. --from-sensor names another.")
    return fitting[0]


def _weights(recorded: Bands, wanted: Bands) -> Array:
    """(filter, recorded band). A filter gets only the part of its width that the recording does not already have."""
    weights = np.zeros((len(wanted), len(recorded)))
    for index, (centre, width) in enumerate(zip(wanted.centres, wanted.widths, strict=True)):
        near = int(np.abs(recorded.centres - centre).argmin())
        own = float(recorded.widths[near])
        if width < 0.99 * own:
            raise InputError(
                f"The filter at {centre:.3f} µm is {1e3 * width:g} nm wide, narrower than the scan's {1e3 * own:g} nm "
                "bands, whose detail cannot be brought back. Widen it, or leave out --from to render a new scene."
            )
        if width < 1.01 * own and abs(recorded.centres[near] - centre) < 1e-4:
            weights[index, near] = 1
            continue
        points, shares = (part[0] for part in wanted[[index]].samples(own / 8, own))
        core = points[shares >= shares.max() / 2]
        gaps = np.abs(core[:, None] - recorded.centres).min(axis=1)
        if len(recorded) < 4 or gaps.max() > own / 2 or not recorded.centres[0] <= centre <= recorded.centres[-1]:
            raise InputError(
                f"The scan's usable bands, {recorded.centres[0]:.3f}–{recorded.centres[-1]:.3f} µm, do not fill the "
                f"filter at {centre:.3f} µm. Move or narrow it, or leave out --from to render a new scene."
            )
        weights[index] = shares @ CubicCurve(recorded.centres, np.eye(len(recorded)))(points)
    weights[np.abs(weights) < 1e-7] = 0
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
