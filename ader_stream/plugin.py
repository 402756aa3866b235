"""Validated options, and the base class of all that a plugin can register by name."""

from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from ader_stream.errors import InputError, quoted, unknown

Model = TypeVar("Model", bound=BaseModel)


class BaseOptions(BaseModel):
    """Base of every nested `Options` class. Unknown keys are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class Plugin:
    """A named class that takes its nested `Options` as keyword arguments."""

    name: ClassVar[str] = ""
    kind: ClassVar[str] = ""
    Options: ClassVar[type[BaseModel]] = BaseOptions
    options: Any = BaseOptions()

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = cls.__name__.lower()

    def __init__(self, /, **options: Any) -> None:
        self.options = validate(self.Options, options, f"{self.kind} '{self.name}'")


def validate(model: type[Model], values: Mapping[str, Any], subject: str, noun: str = "option") -> Model:
    """Build `model`, or raise one InputError that lists all the mistakes in `values`."""
    # A plugin may derive its options from pydantic's own base, which would drop a misspelt key silently.
    mistakes = [unknown(noun, str(key), model.model_fields) for key in values if key not in model.model_fields]
    try:
        result = model.model_validate({key: values[key] for key in values if key in model.model_fields})
    except ValidationError as error:
        mistakes += dict.fromkeys(_explain(model, mistake, noun) for mistake in error.errors()[:20])
    if mistakes:
        raise InputError(f"{subject}: {' '.join(mistakes)}")
    return result


def _explain(model: type[BaseModel], mistake: Mapping[str, Any], noun: str) -> str:
    path = []
    fields = model.model_fields
    for part in mistake["loc"]:
        if part not in fields:
            break
        path.append(part)
        annotation = fields[part].annotation
        nested = (getattr(option, "model_fields", None) for option in (annotation, *get_args(annotation)))
        fields = next((found for found in nested if found), {})
    key = ".".join(path)
    if mistake["type"] == "extra_forbidden":
        return f"In '{key}': " + unknown(noun, str(mistake["loc"][-1]), fields)
    if mistake["type"] == "missing":
        return f"'{key}' is missing; add it."
    if mistake["type"] == "value_error":
        reason = str(mistake["ctx"]["error"]).rstrip(".")
        return f"'{key}': {reason}." if key else f"{reason}."
    return f"'{key}' is {quoted(mistake['input'])}: {mistake['msg'][0].lower()}{mistake['msg'][1:]}."
