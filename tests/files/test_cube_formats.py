import resource

import h5py
import numpy as np
import pytest
import xarray
import zarr
from scipy.io import savemat
from support import CENTRES, PIXELS, assert_refused, assert_same, cheap, command

import ader_stream as ader

FRAMES = 20


class FirstBands(ader.Ranger):
    """Shows the radiance and the wavelengths that reach a stage."""

    def prepare(self, scan):
        self.bands = scan.bands

    def process(self, block):
        return {"distance": (block.radiance * self.bands.centres).sum(axis=-1), "temperature": block.radiance[..., 7]}


@pytest.fixture
def cube(world):
    return world.cube[:FRAMES].round()


@pytest.fixture
def check(world, cube, tmp_path):
    def compare(path, **options):
        stage, settings = FirstBands(), {f"source.{key}": value for key, value in options.items()}
        store = world.run(path, tmp_path / "out", overwrite=True, options=settings, **cheap(ranger=stage))
        np.testing.assert_allclose(stage.bands.centres, CENTRES, atol=2e-6)
        np.testing.assert_allclose(stage.bands.widths, 0.04, atol=2e-6)
        np.testing.assert_allclose(store["distance"], cube / 100 @ CENTRES, rtol=1e-6)
        np.testing.assert_allclose(store["temperature"], cube[..., 7] / 100, rtol=1e-6)
        return " ".join(store.attributes["notes"])

    return compare


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
def test_envi_in_every_layout_and_type(world, cube, check, tmp_path, interleave):
    for index, dtype in enumerate(["i2", "i4", "i8", "u2", "u4", "u8", "f4", "f8", "f4", "f4"]):
        form = {"interleave": interleave, "dtype": dtype, "byteorder": (index // 2) % 2}
        check(world.save(tmp_path / "x.hdr", cube, ("lines", "samples")[index % 2], **form))


def test_envi_in_every_unit(world, cube, check, tmp_path):
    for label, centres, widths in (
        ("Nanometers", CENTRES * 1e3, np.full(240, 40)),
        ("Wavenumber", 1e4 / CENTRES, 400 / CENTRES**2),
        ("µm", CENTRES, np.full(240, 0.04)),
        ("Unknown", CENTRES * 1e3, np.full(240, 40)),
        (None, 1e4 / CENTRES, 400 / CENTRES**2),
    ):
        for step in (1, -1):
            metadata = {
                "wavelength": centres[::step].tolist(),
                "fwhm": widths[::step].tolist(),
                "wavelength units": label,
            }
            notes = check(world.save(tmp_path / "x.hdr", cube[..., ::step], metadata=metadata))
            assert ("no readable unit" in notes) == (label in (None, "Unknown"))
    assert "using the profile's" in check(world.save(tmp_path / "x.hdr", cube, metadata={"wavelength": None}))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "latin-1", "utf-16"])
def test_envi_as_it_is_really_written(world, cube, check, tmp_path, encoding):
    text = world.save(tmp_path / "a.hdr", cube).read_text().replace("header offset = 0", "Header  Offset=3 ; odd")
    text = text.replace("byte order = 0\n", "").replace("bsq", "BSQ").replace(" , ", "\n; halfway\n,")
    text += (
        "; a comment\nsensor type =\ndescription = {Größe = 5;\n zwei Zeilen}\nbbl = {" + "1.000e+00, " * 240 + "}\n"
    )
    (tmp_path / "x.dat.HDR").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    (tmp_path / "x.dat").write_bytes(b"abc" + (tmp_path / "a.img").read_bytes())
    assert "little-endian" in check(tmp_path / "x.dat.HDR")
    check(tmp_path / "x.dat")
    assert ader.info(tmp_path / "x.dat")["description"] == "Größe = 5;\nzwei Zeilen"


def test_envi_gains_bad_bands_and_the_ignore_value(world, cube, check, tmp_path):
    scaled = {"data gain values": [0.5] * 240, "data offset values": list(range(240)), "data ignore value": -9999}
    stored = (2 * (cube - np.arange(240))).astype(np.int16)
    check(world.save(tmp_path / "x.hdr", stored, metadata=scaled))
    stored[5, 9, 100], stored[..., 3] = -9999, 0
    marked = world.save(tmp_path / "x.hdr", stored, metadata=scaled | {"bbl": [1, 1, 1, 0] + [1] * 236})
    store = world.run(marked, tmp_path / "b", **cheap())
    assert np.argwhere(store["quality"] & ader.Quality.BAD_INPUT.value).tolist() == [[5, 9]]
    assert 3 not in store.attributes["bands"]["numbers"]
    small = {"data gain values": [5.0] * 240}
    in_bytes = world.save(tmp_path / "y.hdr", (cube / 5).astype(np.uint8), metadata=small)
    assert world.run(in_bytes, tmp_path / "c", **cheap()).frames == FRAMES


def test_numpy_and_matlab(cube, check, tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(cube.transpose(2, 0, 1), ">f8"))
    np.savez_compressed(tmp_path / "b.npz", radiance=cube[..., ::-1], wavelength_nm=CENTRES[::-1] * 1e3)
    savemat(tmp_path / "c.mat", {"meas": cube.transpose(1, 0, 2), "lambda": CENTRES, "note": "text"})
    with h5py.File(tmp_path / "d.mat", "w", userblock_size=512) as file:
        file["meas"], file["lambda"] = cube.T, CENTRES[:, None]
    for name in ("a.npy", "b.npz", "c.mat", "d.mat"):
        check(tmp_path / name)
    check(tmp_path / "d.mat", axes="frame,pixel,band")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_netcdf_and_zarr(cube, check, tmp_path):
    data = xarray.Dataset({"L": (("y", "x", "band"), cube)}, {"band": ("band", CENTRES * 1e3, {"units": "nm"})})
    packed = {"L": {"dtype": "int16", "scale_factor": 0.5, "add_offset": 100, "_FillValue": -32000}}
    data.to_netcdf(tmp_path / "a.nc", engine="scipy", encoding=packed)
    data.to_netcdf(tmp_path / "b.nc", engine="h5netcdf", encoding=packed)
    data.to_zarr(tmp_path / "c.zarr", zarr_format=2)
    data.to_zarr(tmp_path / "d.zarr", encoding=packed)
    zarr.save_array(tmp_path / "e.zarr", cube)
    for name in ("a.nc", "b.nc", "c.zarr", "d.zarr", "e.zarr"):
        check(tmp_path / name)


def test_what_is_ambiguous_is_listed_with_its_option(world, cube, check, tmp_path):
    np.savez(tmp_path / "two.npz", day=cube, night=cube * 0)
    with pytest.raises(ader.InputError, match=r"day \(20, 24, 240\), night .*source.variable"):
        check(tmp_path / "two.npz")
    check(tmp_path / "two.npz", variable="day")
    assert "source.variable" in command("info", tmp_path / "two.npz").stdout
    np.save(tmp_path / "square.npy", world.cube[:PIXELS])
    with pytest.raises(ader.InputError, match=r"source.axes=frame,pixel,band or --set source.axes=pixel,frame,band"):
        check(tmp_path / "square.npy")


def test_pickles_are_refused(check, tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}], object), allow_pickle=True)
    np.savez(tmp_path / "b.npz", cube=np.array([{}], object))
    zarr.save_array(tmp_path / "c.zarr", np.ones((2, 2, 2)), zarr_format=2)
    metadata = tmp_path / "c.zarr/.zarray"
    metadata.write_text(metadata.read_text().replace('"filters": null', '"filters": [{"id": "pickle"}]'))
    for name in ("a.npy", "b.npz", "c.zarr"):
        with pytest.raises(ader.InputError, match="pickled"):
            check(tmp_path / name)


@pytest.mark.parametrize("sizes", [(10**15, 24, 240), (10**8, 10**8, 9000), (5, 24, 10**9)])
def test_an_absurd_header_is_refused_under_a_memory_cap(world, tmp_path, sizes):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))

    (tmp_path / "x.hdr").write_text("ENVI\nlines={}\nsamples={}\nbands={}\ndata type=4\ninterleave=bil".format(*sizes))
    (tmp_path / "x.bil").write_bytes(bytes(100))
    for arguments in (("info",), ("run", *world.flags, "--out", tmp_path / "out")):
        assert_refused(command(*arguments, tmp_path / "x.hdr", preexec_fn=cap), "x.hdr")


def test_real_headers(world, data, tmp_path):
    facts = {path.stem: ader.info(path) for path in data.glob("envi/*.hdr") if "not_envi" not in path.name}
    assert len(facts) == 9
    assert [facts["hyspex_nir"][key] for key in ("lines", "samples", "bands", "type", "interleave")] == [
        13,
        384,
        288,
        "uint16",
        "bil",
    ]
    assert facts["headwall_dark"]["wavelength_range"][0] == 379.027
    assert all("wavelength_range" in each for each in facts.values())
    assert_refused(command("info", data / "envi/not_envi_esri.hdr"), "not an ENVI header")


def test_only_a_run_refuses_visible_light(world, cube, tmp_path):
    scan = world.save(
        tmp_path / "x.hdr", cube, metadata={"wavelength": list(range(400, 640)), "wavelength units": "nm"}
    )
    assert ader.info(scan)["wavelength_range"] == [400, 639]
    with pytest.raises(ader.InputError, match="not long-wave infrared"):
        world.run(scan, tmp_path / "out")


def test_envi_frame_offsets_and_stated_units(world, cube, check, tmp_path):
    header = world.save(tmp_path / "x.hdr", cube, "samples", interleave="bil")
    rows = [[b"ab" + row.tobytes() + b"c" for row in frame.T] for frame in cube * np.float32(10)]
    header.with_suffix(".img").write_bytes(b"".join(bytes(7) + b"".join(frame) + bytes(5) for frame in rows))
    stated = "major frame offsets = {7, 5}\nminor frame offsets = {2, 1}\ndata units = mW/(m2 sr um)\n"
    header.write_text(header.read_text() + stated)
    assert "is in mW/(m2 sr um)" in check(header)


@pytest.mark.parametrize(
    "line",
    [
        "file compression = 1",
        "read procedures = {a, b}",
        "reflectance scale factor = 10000",
        "byte order = 1",
        "data units = lux",
    ],
)
def test_envi_fields_that_cannot_be_honoured_are_named(world, cube, check, tmp_path, line):
    header = world.save(tmp_path / "x.hdr", cube)
    header.write_text(header.read_text() + line)
    with pytest.raises(ader.InputError, match="lux" if "lux" in line else line.partition(" =")[0]):
        check(header)


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:saving variable")
@pytest.mark.parametrize(
    ("name", "marker", "attributes", "encoding"),
    [
        ("a.nc", 5000, {"valid_max": np.float32(3000)}, {}),
        ("a.nc", 7, {"missing_value": [3.0, 7.0]}, {"_FillValue": None}),
        ("a.nc", 9.969209968386869e36, {}, {"_FillValue": None}),
        ("a.nc", 2000, {"valid_range": np.int16([0, 3000])}, {"dtype": "int16", "scale_factor": 0.5}),
        ("2.zarr", np.nan, {}, {"_FillValue": 9999.0}),
        ("3.zarr", np.nan, {}, {"_FillValue": 9999.0}),
    ],
)
def test_cf_missing_values(world, cube, tmp_path, name, marker, attributes, encoding):
    cube[3, 4, 5] = marker
    data, path = xarray.Dataset({"L": (("y", "x", "band"), cube, attributes)}), tmp_path / name
    if path.suffix == ".nc":
        data.to_netcdf(path, engine="scipy", encoding={"L": encoding})
    else:
        data.to_zarr(path, zarr_format=int(path.stem), encoding={"L": encoding})
    assert np.argwhere(world.run(path, tmp_path / "out", **cheap())["quality"]).tolist() == [[3, 4]]


def test_cf_packing_and_units_of_every_variable(cube, check, tmp_path):
    data = xarray.Dataset()
    unsigned = (40 * cube).astype("u2").view("i2")
    data["L"] = ("y", "x", "band"), unsigned, {"_Unsigned": "true", "scale_factor": 0.25, "units": "mW m-2 sr-1 um-1"}
    packing = {"scale_factor": 1e-12, "add_offset": 8e-6, "units": "m", "standard_name": "radiation_wavelength"}
    data["position"] = "band", np.rint((CENTRES - 8) * 1e6).astype("i4"), packing
    data["fwhm"] = "band", np.full(240, 40.0), {"units": "nm"}
    data.to_netcdf(tmp_path / "a.nc", engine="scipy")
    check(tmp_path / "a.nc")
    with h5py.File(tmp_path / "b.h5", "w", userblock_size=2048) as file:
        file["scan/L"] = cube * CENTRES**2 / 1e3
        file["scan/L"].attrs.update(units="mW/(m2 sr cm-1)", wavelength=CENTRES, wavelength_units="um")
    check(tmp_path / "b.h5")
    savemat(tmp_path / "c.mat", {"meas": cube, "wavelength": CENTRES.reshape(1, 1, -1)})
    check(tmp_path / "c.mat")


def test_a_zarr_in_mid_append_is_refused(cube, check, tmp_path):
    xarray.Dataset({"L": (("y", "x", "band"), cube)}, {"y": range(FRAMES)}).to_zarr(tmp_path / "a", consolidated=False)
    zarr.open_array(tmp_path / "a/L", mode="r+").resize((30, PIXELS, 240))
    with pytest.raises(ader.InputError, match="still being written"):
        check(tmp_path / "a")


def test_bands_that_hold_nothing_are_bad_bands(world, tmp_path):
    world = world.changed(calibration="align")
    cube, good = world.cube[:70].copy(), np.arange(240) >= 30
    marked = world.run(world.save(tmp_path / "a.hdr", cube, metadata={"bbl": (1 * good).tolist()}), tmp_path / "a")
    cube[..., :10], cube[..., 10:20], cube[..., 20:30] = 0, np.nan, -9999
    found = world.run(iter(cube), tmp_path / "b")
    assert found.attributes["bands"] == marked.attributes["bands"]
    assert_same(marked.path, found.path)


def test_a_profile_from_a_cube(world, tmp_path):
    cube = world.cube.copy()
    cube[..., 5] = 0
    scan, out = world.save(tmp_path / "a.hdr", cube), tmp_path / "new.toml"
    assert_refused(command("sensors", "new", scan, "--out", out), "--pixels 24 or --pixels 150")
    assert "width_um = 0.04. Check" in command("sensors", "new", scan, "--out", out, "--pixels", PIXELS).stderr
    profile = ader.load_sensor(out)
    assert (profile.slit_axis, profile.radiance_unit, profile.bands.centres_um) == (
        "lines",
        "microflick",
        list(CENTRES),
    )
    assert profile.bands.noise == pytest.approx([0.01], rel=0.25)
    assert set(range(240)) - set(profile.bands.usable) == {5}
    assert len(out.read_text().splitlines()) < 50
    np.save(tmp_path / "b.npy", world.cube / 100)
    told = ader.new_sensor(
        tmp_path / "b.npy", tmp_path / "b.toml", pixels=PIXELS, wavelengths="8-12.76um", width="50nm"
    )
    assert (told.radiance_unit, told.bands.width_um) == ("W/m2/sr/um", [0.05])
    np.testing.assert_allclose(told.bands.centres_um, CENTRES, atol=1e-5)
