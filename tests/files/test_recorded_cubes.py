"""Cubes and tables of the air as recorders and notebooks hold them."""

import h5py
import hdf5plugin
import numpy as np
import pytest
import scipy.io
import xarray
from support import CENTRES, PIXELS, cheap

import ader_stream as ader
from ader_stream.files.air_tables import read_attenuation, read_sky


@pytest.fixture
def cube(world):
    return world.cube[:6]


def assert_read(world, source, cube, out):
    store = world.run(source, out, **cheap())
    np.testing.assert_allclose(store["distance"], cube[..., 0] / 100, rtol=1e-6)
    return store


def centres_in(store):
    return np.array(store.attributes["bands"]["centres_um"])


@pytest.mark.parametrize("packing", [hdf5plugin.Zstd(), hdf5plugin.LZ4(), hdf5plugin.Bitshuffle()], ids=type)
def test_a_recorders_compression_is_read_by_a_fresh_process(world, cube, tmp_path, launch, packing):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("radiance", data=cube, **packing)
    quick = "--calibration", "none", "--classifier", "none", "--ranger", "decoupled", "--bands", "short"
    assert launch("run", tmp_path / "a.h5", *world.run_flags, *quick, "--out", tmp_path / "out").wait(120) == 0


def test_an_unknown_compression_is_named(world, cube, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        made = file.create_dataset("r", cube.shape, "f4", chunks=cube.shape, compression=311, allow_unknown_filter=True)
        made.id.write_direct_chunk((0, 0, 0), b"packed")
    with pytest.raises(ader.InputError, match="filter 311"):
        world.run(tmp_path / "a.h5", tmp_path / "out", **cheap())


@pytest.mark.parametrize("kind", ["link", "virtual"])
def test_a_master_file_takes_parts_only_from_its_own_folder(world, cube, tmp_path, kind):
    def master(part):
        with h5py.File(tmp_path / "in/master.h5", "w") as file:
            if kind == "link":
                file["radiance"] = h5py.ExternalLink(part, "data")
            else:
                layout = h5py.VirtualLayout(cube.shape, "f4")
                layout[:] = h5py.VirtualSource(part, "data", cube.shape)
                file.create_virtual_dataset("radiance", layout)
        return tmp_path / "in/master.h5"

    (tmp_path / "in").mkdir()
    for name in ("in/part.h5", "outside.h5"):
        with h5py.File(tmp_path / name, "w") as file:
            file["data"] = cube
    for part, phrase in (("../outside.h5", "outside its folder"), ("gone.h5", "not there")):
        with pytest.raises(ader.InputError, match=phrase):
            world.run(master(part), tmp_path / "out", **cheap())
    assert_read(world, master("part.h5"), cube, tmp_path / "out")


def test_a_struct_with_logical_good_bands(world, cube, tmp_path):
    fields = {"radiance": cube, "bands": {"wavelength_um": CENTRES + 0.01, "bbl": np.arange(240) < 200}, "site": "roof"}
    scipy.io.savemat(tmp_path / "a.mat", {"scan": fields}, do_compression=True)
    store = assert_read(world, tmp_path / "a.mat", cube, tmp_path / "out")
    np.testing.assert_allclose(centres_in(store), CENTRES[:200] + 0.01)


@pytest.mark.parametrize("place", ["for each pixel", "text in the file's attributes"])
def test_wavelengths_are_found_wherever_they_are(world, cube, tmp_path, place):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["data/radiance"] = cube
        if place == "for each pixel":
            file["wavelength_um"] = np.add.outer(CENTRES + 0.01, np.linspace(-0.002, 0.002, PIXELS))
        else:
            file.attrs.update({"Wavelength": str((1e3 * CENTRES + 10).tolist()), "Wavelength units": "nm"})
    store = assert_read(world, tmp_path / "a.h5", cube, tmp_path / "out")
    np.testing.assert_allclose(centres_in(store), CENTRES + 0.01, atol=1e-5)


def test_an_xarray_is_read_by_its_labels(world, cube, tmp_path):
    times = np.datetime64("2025-06-25T14:30") + np.arange(6) * np.timedelta64(1, "s")
    labels = {"time": times, "wavelength": ("wavelength", 1e3 * CENTRES, {"units": "nm"})}
    array = xarray.DataArray(cube / 100, labels, ("time", "pixel", "wavelength"), attrs={"units": "W/m2/sr/um"})
    turned = array.transpose("wavelength", "pixel", "time")[::-1]
    for name, source in {"array": turned, "dataset": turned.to_dataset(name="L")}.items():
        assert assert_read(world, source, cube, tmp_path / name)["time"][1] == 1750861801


@pytest.mark.parametrize("form", ["ENVI", "HDF5"])
def test_a_packed_value_that_was_clipped_gives_no_distance(world, cube, tmp_path, form):
    counts = np.rint(cube / 0.02).astype("u2")
    counts[2, 9, 100:] = 65535
    if form == "ENVI":
        source = world.save(tmp_path / "a.hdr", counts, metadata={"data gain values": [0.02] * 240})
    else:
        with h5py.File(source := tmp_path / "a.h5", "w") as file:
            file.create_dataset("radiance", data=counts).attrs["scale_factor"] = 0.02
    store = world.run(source, tmp_path / "out", **cheap())
    assert np.argwhere(np.isnan(store["distance"])).tolist() == [[2, 9]]


def test_binned_bands_are_wider(world, cube, tmp_path):
    binned, centres = cube.reshape(6, PIXELS, 120, 2).mean(axis=3), CENTRES.reshape(120, 2).mean(axis=1)
    source = world.save(tmp_path / "a.hdr", binned, metadata={"wavelength": centres.tolist()})
    attributes = world.run(source, tmp_path / "out", **cheap()).attributes
    grid = np.linspace(-0.2, 0.2, 4001)
    response = sum(np.exp(-4 * np.log(2) * ((grid - side) / 0.04) ** 2) for side in (-0.01, 0.01))
    width = np.sqrt(8 * np.log(2) * np.average(grid**2, weights=response))
    np.testing.assert_allclose(attributes["bands"]["widths_um"], width, rtol=0.01)
    assert any("Warning" in note and "binned" in note for note in attributes["notes"])


def test_a_square_recording_has_a_frame_for_each_line_unless_the_profile_says(world, tmp_path):
    cube = world.cube[:PIXELS]
    source = world.save(tmp_path / "a.hdr", cube, "samples", interleave="bil")
    assert any("slit_axis" in note for note in assert_read(world, source, cube, tmp_path / "a").attributes["notes"])
    told = world.changed(sensor=ader.load_sensor(world.sensor).changed(slit_axis="lines"))
    assert_read(told, source, cube.transpose(1, 0, 2), tmp_path / "b")


def test_blackbodies_must_have_the_scans_exposure(world, cube, tmp_path):
    def run(exposure):
        views = [
            (f"{kelvin}K", world.save(tmp_path / f"{kelvin}.hdr", cube[:1] * 0 + level, metadata={"tint": exposure}))
            for kelvin, level in ((270, 500), (310, 1100))
        ]
        scan = world.save(tmp_path / "scan.hdr", cube, metadata={"tint": "2 ms"})
        counting = ader.load_sensor(world.sensor).changed(radiance_unit="counts")
        return world.run(scan, tmp_path / "out", **cheap(sensor=counting, blackbody=views))

    with pytest.raises(ader.InputError, match=r"exposure of the scan is '2 ms'.*'1.5'"):
        run("1.5")
    assert run("2000 us").status == "complete"


def tape7(path_type, top, zenith, length):
    rows = "".join(f"{wavenumber:8.2f} 0.50000000 5.0000E-06\n" for wavenumber in range(780, 1260, 4))
    return (
        f"T F 6{path_type:5}    1    0\n   36 U S STANDARD\n{0:10.5f}{top:10.5f}{zenith:10.5f}{length:10.5f}\n"
        f"    FREQ  TOT_TRANS  TOTAL_RAD\n{rows} -9999.\n"
    )


def test_a_level_path_is_no_sky_and_a_path_to_space_is_not_level(tmp_path):
    (level := tmp_path / "level.tp7").write_text(tape7(1, 10, 30, 5))
    (upward := tmp_path / "up.tp7").write_text(tape7(3, 100, 88, 900))
    assert read_attenuation(level, print)[0].values == pytest.approx(np.log(2) / 5000)
    assert read_sky(upward, {}, print).values.shape[1] == 1
    with pytest.raises(ader.InputError, match="level path"):
        read_sky(level, {}, print)
    with pytest.raises(ader.InputError, match="to space"):
        read_attenuation(upward, print)

    rows = "".join(f"{centre},0.9\n" for centre in CENTRES)
    (table := tmp_path / "air.csv").write_text(f"# Zenith transmittance\nwavelength_um,transmittance\n{rows}")
    with pytest.raises(ader.InputError, match="level path's"):
        read_attenuation(table, print)
    table.write_text(f"# Horizontal path of 2 km\nwavelength_um,radiance (W/m2/sr/um)\n{rows}")
    with pytest.raises(ader.InputError, match="not the sky"):
        read_sky(table, {}, print)
