"""What a sensor records of the landscape: radiance, noise and faults."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from ader_stream.contracts.stages import Scan
from ader_stream.model.forward import ForwardModel
from ader_stream.physics import Array
from ader_stream.physics.splines import DistanceAxis
from ader_stream.simulation.faults import Faults, untold_sky_in_view
from ader_stream.simulation.landscape import GROUPS, View, look
from ader_stream.simulation.materials import GRID

NEAR_REACH = 200.0  # m: the forest's far side
STEPS = 200  # distances at which the air is tabulated
BLUR_REACH = 3.0  # standard deviations


class Camera:
    """Renders any frames of one seed's scene. A frame does not depend on which others are rendered with it."""

    def __init__(self, scan: Scan, materials: dict[str, Array], faults: Faults, seed: int) -> None:
        self.scan, self.faults, self.seed = scan, faults, seed
        self.axis = DistanceAxis(NEAR_REACH if faults.far is None else 1.01 * faults.far)
        self.bend = np.linspace(-1, 1, scan.pixels) ** 2
        self.centres = faults.instrument(scan.bands, 0, seed).bands.centres + faults.smile * self.bend[:, None]
        plants = materials["vegetation"]
        groups = materials | {"no_contrast": plants, "far": plants, "sky": np.zeros((1, len(GRID)))}
        self.counts = np.array([len(groups[group]) for group in GROUPS])
        library = np.vstack([groups[group] for group in GROUPS])
        # With smile, each pixel's spectrum lies on a parabola through those at three shifts.
        self.tables, distances = [], self.axis.even(STEPS)
        for share in (0, 0.5, 1) if faults.smile else (0,):
            moved = replace(scan.model, instrument=faults.instrument(scan.bands, share, seed))
            skies = faults.skies(moved, distances, seed)
            skies = skies[np.argsort(skies[:, 0].mean(axis=1))].astype(np.float32)
            emissivity = (library @ moved.bands.response(GRID).T).astype(np.float32)
            self.tables.append((moved, emissivity, moved.transmittance(distances).astype(np.float32), skies))
        rng = np.random.default_rng([seed, 0, 1])
        self.stripes = faults.stripes * rng.standard_normal(self.centres.shape)
        self.stuck = rng.random(self.centres.shape) < faults.dead
        self.stuck_at = rng.uniform(0, 20, self.centres.shape) * (rng.random(self.centres.shape) < 0.6)

    def frames(self, first: int, count: int) -> tuple[Array, View]:
        """Radiance (frame, pixel, band) as the sensor reports it, and the truth."""
        margin = int(np.ceil(BLUR_REACH * self.faults.blur))
        before = min(margin, first)
        view = look(first - before, before + count + margin, self.scan.pixels, self.seed, self.faults.far)
        bend = self.bend[:, None].astype(np.float32)
        parabola = (1 - bend) * (1 - 2 * bend), 4 * bend * (1 - bend), bend * (2 * bend - 1)
        weights = parabola if self.faults.smile else (np.float32(1),)
        clean = sum(weight * self._radiance(view, *tables) for weight, tables in zip(weights, self.tables, strict=True))
        if margin:
            clean = gaussian_filter(clean, self.faults.blur, mode="nearest", radius=margin, axes=(0, 1))
        wanted = slice(before, before + count)
        return self.record(np.asarray(clean)[wanted], first, stream=2), view[wanted]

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

    def _radiance(self, view: View, model: ForwardModel, library: Array, transmittances: Array, skies: Array) -> Array:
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
            top, bottom = untold_sky_in_view(model, self.seed)
            reflected[sky] = top + view.tilt[sky, None] * (bottom - top)

        starts = np.cumsum(self.counts) - self.counts
        emissivity = library[starts[view.group] + (view.material * self.counts[view.group]).astype(int)]
        transmittance = transmittances[near] + beyond * (transmittances[near + 1] - transmittances[near])
        radiance = model.radiance(transmittance, model.air_temperature + view.contrast, emissivity, reflected)
        return model.as_read(radiance).astype(np.float32)
