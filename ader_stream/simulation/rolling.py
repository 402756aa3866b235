"""Rolling ground in three dimensions, seen by a camera that pans on a tripod.

The tripod's foot is the origin. Frame 0 looks along x, and pixel 0 is at the top. Things stand in sectors of azimuth,
each from its own random numbers, so any frames can be made without those before them.
"""

import numpy as np

from ader_stream.contracts.profile import Profile
from ader_stream.physics import Array
from ader_stream.simulation.landscape import FOCAL, GROUPS, ROWS, View, add_texture, open_sky
from ader_stream.simulation.things import THINGS, Thing

TRIPOD = 1.6, 2.2  # m: the range of the camera's height
PITCH = -2.6, -1.6  # degrees: of the slit's middle, which leaves a strip of sky
STEEPEST = 1.5  # radians: a slit of nearly 180° stops short of the vertical
PLAIN = 300.0  # m: where the ground ends if there are no hills
NEAREST = 0.05  # m: where the search for the ground starts
RADII = 900  # along each azimuth, about 1% apart
SWELLS = 35.0, 260.0  # m: the range of the ground's wavelengths
SWELL_SLOPE = 0.02  # the steepest slope of each wave: together they make a gentle pasture
PATCHES = 9.0, 60.0  # m: the range of the wavelengths of its cover and its temperature
WAVES = 8  # in each of those patterns
BARE = 0.5  # standard deviations of the cover above which the soil is bare: three tenths of the ground
HILLS = 0.022, 0.01  # radians: the mean elevation of their ridge, and its swing
RIDGE_PERIOD = 0.23  # radians of azimuth from one summit to the next
FOOTHILLS = 0.55  # of the hills' distance: where they start to rise
SECTOR = 0.1  # radians: each holds one of every thing
WIDEST = 2  # sectors to either side of its own that a thing may reach into

# The range of a surface's temperature less the air's in K, by day and at dusk. Masonry keeps the day's heat.
CONTRASTS = {
    "grass": ((2.0, 4.5), (-4.5, -2.0)),
    "soil": ((5.0, 10.0), (-3.0, -1.0)),
    "leaves": ((1.0, 3.0), (-3.0, -1.0)),
    "masonry": ((3.0, 9.0), (1.5, 5.0)),
    "metal": ((0.0, 4.0), (-2.0, 0.0)),
    "shade": ((-0.1, 0.1), (-0.1, 0.1)),
}
GROUND_SKY, HILL_SKY = 0.75, 0.4  # the share of sky in what each reflects


class Waves:
    """A smooth random pattern on the plane, as a sum of plane waves."""

    def __init__(self, wavelengths: tuple[float, float], rng: np.random.Generator) -> None:
        self.wavenumbers = 2 * np.pi / np.geomspace(*wavelengths, WAVES)
        self.headings, self.phases = rng.uniform(0, 2 * np.pi, (2, WAVES))

    def __call__(self, azimuth: Array, radius: Array, amplitudes: Array | None = None) -> Array:
        """By default it has unit variance."""
        amplitudes = np.full(WAVES, np.sqrt(2 / WAVES)) if amplitudes is None else amplitudes
        waves = zip(amplitudes, self.wavenumbers, self.headings, self.phases, strict=True)
        return np.asarray(sum(a * np.sin(k * radius * np.cos(azimuth - to) + phase) for a, k, to, phase in waves))


class Rolling:
    """A `Landscape` with the profile's angles, or else the meadow's. With `far`, hills rise up to that many m away."""

    def __init__(self, profile: Profile | None, pixels: int, seed: int, far: float | None, dusk: bool) -> None:
        rng = np.random.default_rng([seed, 0, 9])
        self.seed, self.far, self.dusk, self.reach = seed, far, dusk, far or PLAIN
        self.height, self.pitch = rng.uniform(*TRIPOD), float(np.radians(rng.uniform(*PITCH)))
        self.swells, self.cover, self.warmth = Waves(SWELLS, rng), Waves(PATCHES, rng), Waves(PATCHES, rng)
        self.ridge_phase, self.grass, self.soil = rng.random(3)
        slit = np.radians(profile.slit_fov_deg) if profile and profile.slit_fov_deg else ROWS / FOCAL
        self.step = 1 / FOCAL
        if profile and profile.scan_fov_deg and profile.scan_frames:
            self.step = np.radians(profile.scan_fov_deg) / profile.scan_frames
        above_middle = 0.5 - (np.arange(pixels) + 0.5) / pixels
        self.elevations = np.clip(self.pitch + slit * above_middle, -STEEPEST, STEEPEST)

    def altitude(self, azimuth: Array, radius: Array) -> Array:
        """Of the ground, in m above the tripod's foot."""
        amplitudes = SWELL_SLOPE / self.swells.wavenumbers
        swells = self.swells(azimuth, radius, amplitudes) - self.swells(np.zeros(1), np.zeros(1), amplitudes)
        if self.far is None:
            return np.asarray(swells)
        turn = 2 * np.pi * (azimuth / RIDGE_PERIOD + self.ridge_phase)
        ridge = self.far * (HILLS[0] + HILLS[1] * np.sin(turn) * np.cos(turn / np.e))
        climb = np.clip((radius / self.far - FOOTHILLS) / (1 - FOOTHILLS), 0, 1)
        return np.asarray(swells + ridge * np.sin(np.pi / 2 * climb) ** 2)

    def ray_heights(self, first: int, count: int, distances: Array) -> Array:
        radii = np.cos(self.elevations)[:, None] * distances
        rise = np.sin(self.elevations)[:, None] * distances
        # The ground is looked up at the level distances, which all pixels share.
        ground = self.altitude(self._azimuths(first, count), distances)
        return np.asarray(self.height + rise - np.array([np.interp(radii, distances, each) for each in ground]))

    def look(self, first: int, count: int) -> View:
        azimuths = self._azimuths(first, count)
        view = open_sky((count, len(self.elevations)), 1 - self.elevations / max(self.elevations[0], 1e-3))
        self._paint_ground(view, azimuths)
        near = (azimuths // SECTOR).astype(int) + np.arange(-WIDEST, WIDEST + 1)
        for sector in np.unique(near).tolist():
            rng = np.random.default_rng([self.seed, sector + WIDEST, 10])
            for thing in THINGS:
                self._paint_thing(view, azimuths, thing, (sector + rng.random()) * SECTOR, rng)
        add_texture(view, first, self.seed)
        return view

    def _azimuths(self, first: int, count: int) -> Array:
        """In radians, (frame, 1)."""
        return np.asarray(self.step * np.arange(first, first + count)[:, None])

    def _ground_radii(self, azimuths: Array) -> Array:
        """Where each ray first meets the ground, in m from the tripod, (frame, pixel). NaN if it never does."""
        radii, slopes = np.geomspace(NEAREST, self.reach, RADII), np.tan(self.elevations)
        found = np.full((len(azimuths), len(slopes)), np.nan)
        for row, altitudes in enumerate(self.altitude(azimuths, radii) - self.height):
            # A ray ends where the skyline so far first rises above it. What lies lower behind a crest is hidden.
            skyline = np.maximum.accumulate(altitudes / radii)
            after = np.maximum(np.searchsorted(skyline, slopes), 1)
            hits = after < RADII
            ends = np.array([after[hits] - 1, after[hits]])
            above, below = slopes[hits] * radii[ends] - altitudes[ends]
            found[row, hits] = radii[ends[0]] + above / (above - below) * (radii[ends[1]] - radii[ends[0]])
        return found

    def _paint_ground(self, view: View, azimuths: Array) -> None:
        radii = self._ground_radii(azimuths)
        ground = np.isfinite(radii)
        hills = radii > FOOTHILLS * (self.far or np.inf)
        bare = self.cover(azimuths, radii) > BARE
        warmth = (1 + np.tanh(self.warmth(azimuths, radii))) / 2
        view.distance[ground] = (radii / np.cos(self.elevations))[ground]
        for mask, group, cover, material, sky_share in (
            (ground, "vegetation", "grass", self.grass, GROUND_SKY),
            (bare, "ground", "soil", self.soil, GROUND_SKY),
            (hills, "far", "grass", self.grass, HILL_SKY),
        ):
            view.group[mask], view.material[mask], view.sky_share[mask] = GROUPS.index(group), material, sky_share
            view.contrast[mask] = np.interp(warmth[mask], (0, 1), CONTRASTS[cover][self.dusk])
        view.tilt[ground] = 1  # Ground that is seen at a grazing angle mirrors the low sky.

    def _paint_thing(self, view: View, azimuths: Array, thing: Thing, azimuth: float, rng: np.random.Generator) -> None:
        radius = np.exp(rng.uniform(*np.log(thing.radii)))
        size, turn = rng.uniform(*thing.sizes), rng.uniform(-1, 1)
        contrast, sky_share = rng.uniform(*CONTRASTS[thing.cover][self.dusk]), rng.uniform(*thing.sky_shares)
        material, tilt = rng.random(2)

        rows = np.flatnonzero(np.abs(azimuths[:, 0] - azimuth) < min(thing.reach * size / radius, WIDEST * SECTOR))
        foot = self.altitude(np.array([azimuth]), radius)
        across = radius * np.tan(azimuths[rows] - azimuth)
        face = radius + thing.obliquity * turn * across  # m from the tripod
        up = self.height + face * np.tan(self.elevations) - foot
        bulge = thing.shape(across / size, up / size)
        distance = (face - size * bulge) / np.cos(self.elevations)

        seen = distance < view.distance[rows]
        mask = np.zeros(view.distance.shape, bool)
        mask[rows] = seen
        view.distance[mask], view.group[mask] = distance[seen], GROUPS.index(thing.group)
        view.contrast[mask], view.sky_share[mask] = contrast, sky_share
        view.material[mask], view.tilt[mask] = material, tilt
