"""What a sensor records of the landscape: radiance, noise and faults."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from ader_stream.contracts.profile import Profile
from ader_stream.contracts.stages import Scan
from ader_stream.model.atmosphere import log_of
from ader_stream.model.forward import ForwardModel
from ader_stream.model.instrument import Instrument
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands
from ader_stream.physics.radiometry import planck
from ader_stream.physics.splines import DistanceAxis
from ader_stream.simulation.air import SurfaceLayer, absorption_errors
from ader_stream.simulation.faults import Faults, untold_sky_in_view
from ader_stream.simulation.landscape import GROUPS, Landscape, Meadow, View
from ader_stream.simulation.materials import GRID
from ader_stream.simulation.optics import fringes, stray_responses, with_keystone
from ader_stream.simulation.rolling import Rolling

STEPS = 200  # distances at which the air is tabulated
STRAY_NODES = 10  # distances that are enough for stray light, which is faint
BEYOND = 1.01  # the factor by which that table outreaches the farthest ground
BLUR_REACH = 3.0  # standard deviations
GAIN_PIVOT = 5.0  # K above the air: the blackbody that set the offsets, at which a wrong gain does no harm


class Air(NamedTuple):
    """The spectra that have the air's lines in them."""

    transmittance: Array
    """(distance, band)"""
    skies: Array
    """(sky, distance, band)"""
    untold_sky: Array
    """(2, band): at the picture's top and at the horizon. Empty if the sky is the modelled one."""


class Tables(NamedTuple):
    """The materials and the air, through the true bands at one place on the slit."""

    model: ForwardModel
    emissivity: Array
    """(material, band)"""
    air: Air
    shells: Array | None
    """The surface layer's, if there is one."""


class Camera:
    """Renders any frames of one seed's scene. A frame does not depend on which others are rendered with it.

    The `profile` gives the angles at which rolling ground is seen. A `landscape` takes the place of the built-in ones.
    """

    def __init__(
        self,
        scan: Scan,
        materials: dict[str, Array],
        faults: Faults,
        seed: int,
        profile: Profile | None = None,
        landscape: Landscape | None = None,
    ) -> None:
        self.scan, self.faults, self.seed = scan, faults, seed
        self.landscape: Landscape = landscape or Meadow(scan.pixels, seed, faults.far)
        if faults.rolling and landscape is None:
            self.landscape = Rolling(profile, scan.pixels, seed, faults.far, faults.dusk)
        self.layer = SurfaceLayer(self.landscape, faults.surface_layer) if faults.surface_layer else None
        self.axis = DistanceAxis(self.landscape.reach * (BEYOND if faults.far or faults.rolling else 1))
        self.bend = np.linspace(-1, 1, scan.pixels) ** 2
        self.centres = faults.instrument(scan, 0, seed).bands.centres + faults.smile * self.bend[:, None]
        plants = materials["vegetation"]
        groups = materials | {"no_contrast": plants, "far": plants, "sky": np.zeros((1, len(GRID)))}
        self.counts = np.array([len(groups[group]) for group in GROUPS])
        library = np.vstack([groups[group] for group in GROUPS])
        self.tables = self._tabulate(library)
        rng = np.random.default_rng([seed, 0, 1])
        self.stripes = faults.stripes * rng.standard_normal(self.centres.shape)
        self.stuck = rng.random(self.centres.shape) < faults.dead
        self.stuck_at = rng.uniform(0, 20, self.centres.shape) * (rng.random(self.centres.shape) < 0.6)
        self.gain_errors = (faults.gain_error * rng.standard_normal(self.centres.shape)).astype(np.float32)
        self.pivot = planck(self.centres, scan.model.air_temperature + GAIN_PIVOT).astype(np.float32)
        self.fringes = fringes(self.centres, scan.model.air_temperature, faults.ripple, seed).astype(np.float32)

    def frames(self, first: int, count: int) -> tuple[Array, View]:
        """Radiance (frame, pixel, band) as the sensor reports it, and the truth."""
        margin = int(np.ceil(BLUR_REACH * self.faults.blur))
        before = min(margin, first)
        view = self.landscape.look(first - before, before + count + margin)
        layer = self.layer.temperatures(first - before, view.distance) if self.layer else None
        bend = self.bend[:, None].astype(np.float32)
        parabola = (1 - bend) * (1 - 2 * bend), 4 * bend * (1 - bend), bend * (2 * bend - 1)
        weights = parabola if self.faults.smile else (np.float32(1),)
        parts = zip(weights, self.tables, strict=True)
        clean = sum(weight * self._radiance(view, layer, tables) for weight, tables in parts)
        if margin:
            clean = gaussian_filter(clean, self.faults.blur, mode="nearest", radius=margin, axes=(0, 1))
        wanted = slice(before, before + count)
        radiance = np.asarray(clean)[wanted]
        if self.faults.keystone:
            radiance = with_keystone(radiance, self.scan.bands.centres, self.faults.keystone)
        radiance = radiance + self.fringes + self.gain_errors * (radiance - self.pivot)
        return self.record(radiance, first, stream=2), view[wanted]

    def record(self, radiance: Array, first: int, stream: int) -> Array:
        """Add noise, stripes and stuck elements. `stream` keeps the noise of separate recordings apart."""
        recorded = (radiance + self.stripes).astype(np.float32)
        noise = (self.faults.noise * self.scan.bands.noise).astype(np.float32)
        for row, frame in enumerate(recorded):
            frame += noise * np.random.default_rng([self.seed, first + row, stream]).standard_normal(
                frame.shape, np.float32
            )
        recorded[:, self.stuck] = self.stuck_at[self.stuck]
        return recorded

    def _tabulate(self, library: Array) -> list[Tables]:
        """With smile, each pixel's spectrum lies on a parabola through those at three shifts."""
        faults, distances = self.faults, self.axis.even(STEPS)
        shares = (0, 0.5, 1) if faults.smile else (0,)
        instruments = [faults.instrument(self.scan, share, self.seed) for share in shares]
        strays = self._stray_light(instruments[0].bands)  # It is too faint for its smile to matter.
        tables = []
        for instrument in instruments:
            model = replace(self.scan.model, instrument=instrument)
            core = [(1 - faults.wings - faults.ghost) * part for part in self._air(model, distances)]
            air = Air(*(np.sum(parts, axis=0) for parts in zip(core, *strays, strict=True)))
            skies = air.skies[np.argsort(air.skies[:, 0].mean(axis=1))]
            air = Air(air.transmittance.astype(np.float32), skies.astype(np.float32), air.untold_sky)
            emissivity = (library @ model.bands.response(GRID).T).astype(np.float32)
            shells = self.layer.shells(distances, air.transmittance, model.kelvin) if self.layer else None
            tables.append(Tables(model, emissivity, air, shells))
        return tables

    def _stray_light(self, bands: Bands) -> list[Air]:
        """What each stray response adds. Calibration on blackbodies takes it out of all that is smooth."""
        nodes, faults = self.axis.nodes(STRAY_NODES), self.faults
        to_steps = self.axis.interpolator(nodes, self.axis.even(STEPS)).T
        parts = []
        for share, stray in stray_responses(bands, faults.wings, faults.ghost, self.scan.atmosphere.coverage):
            air = self._air(replace(self.scan.model, instrument=Instrument(stray)), nodes)
            weights = share * to_steps
            parts.append(Air(weights @ air.transmittance, weights @ air.skies, share * air.untold_sky))
        return parts

    def _air(self, model: ForwardModel, distances: Array) -> Air:
        errors = absorption_errors(model.bands, self.faults.line_error, self.seed)
        modelled = model.transmittance(distances)
        dimming = np.exp(errors * log_of(modelled))
        skies = self.faults.skies(model, distances, self.seed)
        untold_sky = untold_sky_in_view(model, self.seed) if self.faults.untold_sky else np.zeros(0)
        return Air(modelled * dimming, skies * dimming, untold_sky)

    def _radiance(self, view: View, layer: Array | None, tables: Tables) -> Array:
        model, library, (transmittances, skies, untold_sky), shells = tables
        sky = np.isinf(view.distance)
        place = self.axis.positions(np.where(sky, 0, view.distance)) * (STEPS - 1)
        near, beyond = place.astype(int), (place % 1).astype(np.float32)[..., None]
        # A surface sees a mixture of the colder skies. The sky itself is a warmer one, the more so lower down.
        rank = np.linspace(0, 1, len(skies))
        middle = np.where(sky, 0.6 + 0.2 * view.tilt, 0.35 * view.tilt)[..., None]
        width = np.where(sky, 0.5 / len(skies), 0.2)[..., None]
        shares = np.exp(-0.5 * ((rank - middle) / width) ** 2)
        shares = (shares * (view.sky_share / shares.sum(axis=-1))[..., None]).astype(np.float32)
        reflected = np.empty((*near.shape, len(model.bands)), np.float32)
        for step in np.unique(near):
            here = near == step
            closer, further = (np.einsum("ps,sb->pb", shares[here], skies[:, node]) for node in (step, step + 1))
            reflected[here] = closer + beyond[here] * (further - closer)

        if self.faults.untold_sky:
            top, bottom = untold_sky
            reflected[sky] = top + view.tilt[sky, None] * (bottom - top)

        starts = np.cumsum(self.counts) - self.counts
        emissivity = library[starts[view.group] + (view.material * self.counts[view.group]).astype(int)]
        transmittance = transmittances[near] + beyond * (transmittances[near + 1] - transmittances[near])
        if self.faults.surroundings:
            # Each surface faces surroundings of its own, from half to one and a half times the mean contrast.
            contrast = self.faults.surroundings * (0.5 + view.tilt) * (1 - view.sky_share)
            reflected += transmittance * contrast[..., None].astype(np.float32) * model.kelvin.astype(np.float32)
        radiance = model.radiance(transmittance, model.air_temperature + view.contrast, emissivity, reflected)
        if layer is not None:
            radiance += layer @ shells
        return model.as_read(radiance).astype(np.float32)
