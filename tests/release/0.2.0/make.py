"""How the files beside this one were made: with commit df001d4 installed, and from this folder."""

import importlib.util
import json
import shutil
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np
import zmq

import ader_stream as ader

FRAMES, STOPPED_AT = 160, 140
AIR = {"air_temperature": "290K", "humidity": "60%", "pressure": "1010hPa"}
SETTINGS = AIR | {"sensor": "sensor.toml", "threads": 1}


class Stop(Exception):
    pass


def stop_in_mid_scan(progress):
    if ader.Store("interrupted.zarr").frames:
        raise Stop


def recorded_stream():
    address, messages = "tcp://127.0.0.1:45871", []
    sender = threading.Thread(target=ader.replay, args=["scan.hdr", address], kwargs={"sensor": "sensor.toml"})
    sender.start()
    with zmq.Context() as context, context.socket(zmq.PULL) as socket:
        socket.connect(address)
        while not messages or json.loads(messages[-1][0])["type"] != "end":
            messages.append(socket.recv_multipart())
        sender.join()
    return messages


def receive_until_silence(messages):
    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.bind(address := "tcp://127.0.0.1:45872")
        threading.Thread(target=lambda: [socket.send_multipart(each) for each in messages]).start()
        with suppress(ader.AderError):
            ader.run(address, "camera.zarr", quiet_time=3, **SETTINGS)


ader.simulate(".", sensor=ader.load_sensor("../0.1.0/sensor.toml"), frames=FRAMES, seed=2, **AIR)
ader.run("scan.hdr", "complete.zarr", save_calibration="calibration.json", **SETTINGS)
with suppress(Stop):
    ader.run("scan.hdr", "interrupted.zarr", progress=stop_in_mid_scan, **SETTINGS)

stream = recorded_stream()
Path("headers.jsonl").write_bytes(b"".join(each[0] + b"\n" for each in stream))  # The samples are in scan.bil.
receive_until_silence([each for each in stream[:-1] if json.loads(each[0]).get("number", 0) < STOPPED_AT])

spec = importlib.util.spec_from_file_location("released_plugin", "plugin.py")
spec.loader.exec_module(plugin := importlib.util.module_from_spec(spec))
stages = {"calibration": "levelling", "classifier": "top", "ranger": "matched", "refiner": "median"}
ader.run("bil:scan.bil", "plugin.zarr", plugins=[plugin], atmosphere="grey", **stages | SETTINGS)
np.savez_compressed("plugin.npz", **{name: ader.Store("plugin.zarr")[name] for name in ("distance", "warmest")})
shutil.rmtree("plugin.zarr")

# A store records whole paths. This is the only edit to what the release wrote.
for metadata in Path().glob("*.zarr/zarr.json"):
    metadata.write_text(metadata.read_text().replace(f"{Path.cwd()}/", ""))
