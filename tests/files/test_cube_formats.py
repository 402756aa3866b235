import os
import resource

import h5py
import numpy as np
import pytest
import xarray
import zarr
from scipy.io import savemat
from support import CENTRES, PIXELS, assert_refused, command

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
        store = world.run(
            path, tmp_path / "out", ranger=stage, calibration="none", refiner="none", overwrite=True, options=settings
        )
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
    store = world.run(
        world.save(tmp_path / "x.hdr", stored, metadata=scaled | {"bbl": [1, 1, 1, 0] + [1] * 236}), tmp_path / "b"
    )
    assert np.argwhere(store["quality"] & ader.Quality.BAD_INPUT.value).tolist() == [[5, 9]]
    assert 3 not in store.attributes["bands"]["numbers"]
    small = {"data gain values": [5.0] * 240}
    assert (
        world.run(world.save(tmp_path / "y.hdr", (cube / 5).astype(np.uint8), metadata=small), tmp_path / "c").frames
        == FRAMES
    )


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
        assert_refused(command(*arguments, tmp_path / "x.hdr", preexec_fn=cap, env=os.environ), "x.hdr")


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
