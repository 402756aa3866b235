import json

import numpy as np
import pytest
from support import assert_refused, cheap, command

import ader_stream as ader
from ader_stream.config.settings import Conditions
from ader_stream.engine.provenance.record import stored_settings
from ader_stream.engine.setup import Setup
from ader_stream.physics.weather import parse_visibility

AIR = {"sensor": "ih-lwhsi1", "air_temperature": "290K", "humidity": "60%", "pressure": "1010hPa"}


class Clean(ader.Atmosphere):
    def transmittance(self, bands, weather, distances):
        return np.ones((len(distances), len(bands)))

    def sky_contrast(self, bands, weather, distances):
        return np.zeros((1, len(distances), len(bands)))


class Hazy(Clean):
    def transmittance(self, bands, weather, distances):
        return super().transmittance(bands, weather, distances) * np.exp(-distances[:, None] / weather.visibility)


def test_units():
    assert [parse_visibility(text) for text in ("23km", "8000 m", "1,5 KM", "10SM")] == [23e3, 8e3, 1.5e3, 16093.44]


@pytest.mark.parametrize(
    ("text", "message"),
    [(23, "needs its unit"), ("999m", "fog"), ("-5km", "fog"), ("23000km", "over 400 km"), ("good", "not a number")],
)
def test_refusals(text, message):
    with pytest.raises(ader.InputError, match=message):
        Setup(Conditions(**AIR, visibility=text), print)


def test_the_command_takes_it(world, tmp_path):
    assert_refused(command("run", world.scan, "--out", tmp_path / "out", *world.flags, "--visibility", "0.5km"), "fog")


def test_a_note_says_where_it_has_no_effect(world):
    def notes(**settings):
        found = []
        Setup(Conditions(**AIR | settings, visibility="5km"), found.append)
        return " ".join(text for text in found if "--visibility" in text)

    assert notes() == notes(atmosphere=Hazy()) == notes(sky=world.sky) == ""
    assert "only recorded" in notes(atmosphere=Clean())
    assert "only recorded" in notes(**world.settings)
    assert "only the sky" in notes(attenuation=world.attenuation)


def test_the_store_keeps_it_for_the_viewer_and_a_resume(world, tmp_path):
    out, quick = tmp_path / "out.zarr", world.changed(**cheap())
    scan = world.save(tmp_path / "scan.hdr", world.cube[:2])
    stored = quick.run(scan, out, visibility="5km").attributes
    assert Setup(stored_settings(stored, ()), print).scan().model.weather.visibility == 5000
    quick.run(scan, out, visibility="5000m", resume=True)
    for other in ("6km", None):
        with pytest.raises(ader.InputError, match=r"weather\.visibility was"):
            quick.run(scan, out, visibility=other, resume=True)

    # As an earlier release wrote it.
    metadata = json.loads((out / "zarr.json").read_text())
    del metadata["attributes"]["weather"]["visibility"], metadata["attributes"]["surfaces"]
    metadata["attributes"]["ader_version"] = "0.0.1"
    (out / "zarr.json").write_text(json.dumps(metadata))
    assert stored_settings(quick.run(scan, out, resume=True).attributes, ()).visibility is None
    with pytest.raises(ader.InputError, match=r"weather\.visibility was"):
        quick.run(scan, out, visibility="5km", resume=True)
