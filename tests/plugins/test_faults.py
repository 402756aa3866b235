import numpy as np
import pytest
from ader_stream_plugins.calibration.auto import Auto
from support import AIR, CENTRES, blackbody, cheap

import ader_stream as ader
from ader_stream.store.reader import DistanceMap
from ader_stream.viewer.spectra import SpectrumReader

ENTRY = '[parameter.wave]\nunit = "K"\neffect = "bias"\nspectrum_power = 5\nstd = 2.0\nreason = "A test."\n'


def test_a_fault_is_fitted_and_outlives_its_file(world, tmp_path):
    faults, kelvin = tmp_path / "faults.toml", blackbody(CENTRES, AIR + 0.5) - blackbody(CENTRES, AIR - 0.5)
    faults.write_text(ENTRY)
    cube = world.cube[:16] + (100 * kelvin * ((CENTRES - 10.5) / 2.5) ** 5).astype(np.float32)
    scan, quick = world.save(tmp_path / "scan.hdr", cube), world.changed(**cheap(calibration="auto"))
    store = quick.run(scan, tmp_path / "out.zarr", options={"calibration.faults": str(faults)})
    found = store.attributes["calibration"][0]
    assert abs(found["wave"] - 1) < 3 * found["wave_std"] < 0.5

    faults.write_text(ENTRY.replace("2.0", "1.0"))
    other = {"options": {"calibration.faults": str(faults)}}
    with pytest.raises(ader.InputError, match=r"Cannot resume .*faults\.parameter\.wave\.std"):
        quick.run(scan, store.path, resume=True, **other)

    faults.unlink()
    again = quick.run(scan, tmp_path / "again.zarr", load_calibration=store.path)
    np.testing.assert_array_equal(again["distance"], store["distance"])
    # Pixel 6 is as warm as the air. The fault was -1 K in the first band and 0.6 K in the last.
    assert np.ptp(SpectrumReader(store).read(DistanceMap(store), 0, 6)["brightness_temperature"]) < 1


def test_a_calibration_with_other_faults_is_fitted_anew(world, tmp_path):
    faults, scan = tmp_path / "faults.toml", world.cube[:16]
    quick = world.changed(**cheap(calibration="auto", bands="few", options={"calibration.faults": str(faults)}))
    faults.write_text(ENTRY)
    saved = quick.run(scan, tmp_path / "first").path
    assert quick.run(scan, tmp_path / "same", load_calibration=saved).attributes["loaded_calibration"]
    faults.write_text(ENTRY.replace("2.0", "1.0"))
    anew = quick.run(scan, tmp_path / "other", load_calibration=saved).attributes
    assert not anew["loaded_calibration"] and any("fitted anew" in note for note in anew["notes"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"\[parameter\.NAME\]"),
        ("parameter = 3", r"\[parameter\.NAME\]"),
        (ENTRY.replace("wave", "shift"), "'shift' is built in"),
        (ENTRY.replace("wave", "noise"), "has a 'noise' already"),
        (ENTRY + 'key = "shift_um"', "has a 'shift_um' already"),
        (ENTRY.replace("std = 2.0", "sdt = 2.0"), r"wave\.std' is missing.*wave\.sdt' is unknown"),
        (ENTRY.replace('"bias"', '"glare"'), "'centre'"),
        (ENTRY.replace("2.0", "1e9"), "Check its unit"),
        (ENTRY + 'group = "mine"', "has no odds"),
        (ENTRY + f"[odds]\nmine = {[1] * 9}", "360 cases"),
        (f"{ENTRY}correlation_um = 0.1\n{ENTRY.replace('wave', 'other')}correlation_um = 0.1", "limit of 100"),
    ],
)
def test_bad_entries_are_refused_at_once(tmp_path, text, message):
    (tmp_path / "faults.toml").write_text(text)
    with pytest.raises(ader.InputError, match=message):
        Auto(faults=tmp_path / "faults.toml")
