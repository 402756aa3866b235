"""The messages between a camera and a receiver. docs/camera.md describes them."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, TypeAdapter, ValidationError, model_validator

from ader_stream.contracts.profile import MAX_PIXELS
from ader_stream.contracts.sources import MAX_FRAME_BYTES, SampleType
from ader_stream.errors import InputError, quoted
from ader_stream.files.envi import MAX_AXIS, MAX_BANDS

MAX_JSON_BYTES = 2**20


class _Message(BaseModel):
    # Unknown keys are let through, so that a later version can add some.
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, strict=True)
    scan: str = Field(min_length=1, max_length=200)


class ScanHeader(_Message):
    type: Literal["scan"] = "scan"
    format: Literal[1] = 1
    pixels: int = Field(ge=1, le=MAX_PIXELS)
    bands: int = Field(ge=1, le=MAX_BANDS)
    dtype: SampleType = "float32"
    frames: int | None = Field(default=None, ge=0, le=MAX_AXIS)
    wavelengths_um: list[PositiveFloat] | None = None
    widths_um: list[PositiveFloat] | None = None
    good_bands: list[bool] | None = None
    saturation: float | None = None
    description: str = Field(default="", max_length=2000)
    name: str | None = Field(default=None, max_length=200)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("wavelengths_um", "widths_um", "good_bands"):
            if getattr(self, key) is not None and len(getattr(self, key)) != self.bands:
                raise ValueError(f"{key} has {len(getattr(self, key))} values for {self.bands} bands")
        if 4 * self.pixels * self.bands > MAX_FRAME_BYTES:
            raise ValueError(f"a frame would be over the limit of {MAX_FRAME_BYTES:,} bytes")
        return self


class Frame(_Message):
    type: Literal["frame"] = "frame"
    number: int = Field(ge=0, le=MAX_AXIS)
    time: float | None = Field(default=None, ge=0, le=9e9)


class End(_Message):
    type: Literal["end"] = "end"
    frames: int = Field(ge=0, le=MAX_AXIS)


Message = ScanHeader | Frame | End
_PARSER: TypeAdapter[Message] = TypeAdapter(Annotated[Message, Field(discriminator="type")])


class Malformed(InputError):
    """One message is wrong. The next may be sound."""


def malformed(reason: str) -> Malformed:
    return Malformed(f"The sender's message is malformed: {reason}. Mend the sender; docs/camera.md has the format.")


def parse(parts: list[Any]) -> Message:
    """The first part of a message, checked. Only a frame has a second part."""
    if len(parts[0]) > MAX_JSON_BYTES:
        raise malformed(f"its first part has {len(parts[0]):,} bytes, over the limit of {MAX_JSON_BYTES:,}")
    try:
        message = _PARSER.validate_json(bytes(parts[0]))
    except ValidationError as error:
        mistake = error.errors()[0]
        where = ".".join(map(str, mistake["loc"])) or quoted(bytes(parts[0])[:40])
        raise malformed(f"{where}: {mistake['msg'][:200]}") from None
    if len(parts) != 1 + isinstance(message, Frame):
        raise malformed(f"a message of type '{message.type}' came in {len(parts)} parts")
    return message


def check_address(address: str) -> None:
    match = re.fullmatch(r"tcp://[\w.*-]+:([0-9]{1,5})", address)
    if not match or not 0 < int(match[1]) < 2**16:
        raise InputError(f"{quoted(address)} is not an address. Write it as in tcp://127.0.0.1:5555.")
