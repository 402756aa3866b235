"""Lists the public surface of the installed version, a line for each item: python surface.py > VERSION/surface.txt"""

import dataclasses
import enum
import inspect

import typer

import ader_stream as ader
from ader_stream import toolkit
from ader_stream.cli.app import app


def arguments(name, function):
    positional = 0
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name}({positional}: {parameter.name})"
            positional += 1
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            yield f"{name}({parameter.name}=)"


def members(name, kind):
    if issubclass(kind, enum.Enum):
        yield from (f"{name}.{member.name} = {member.value}" for member in kind)
        return
    if dataclasses.is_dataclass(kind):
        yield from arguments(name, kind)
    yield from (f"{name}.{field}" for field in getattr(kind, "model_fields", ()))
    for base in (base for base in kind.__mro__ if base.__module__.startswith("ader_stream")):
        for key, member in vars(base).items():
            if not key.startswith(("_", "model_")):
                yield f"{name}.{key}"
                yield from arguments(f"{name}.{key}", member) if inspect.isfunction(member) else ()


def flags(name, command):
    yield name
    for parameter in command.params:
        yield from (f"{name} {flag}" for flag in parameter.opts if flag.startswith("-"))
    for key, inner in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {key}", inner)


def tools():
    for name in toolkit.__all__:
        item, name = getattr(toolkit, name), f"toolkit.{name}"
        yield name
        if inspect.isclass(item) and item.__module__.startswith("ader_stream"):
            yield from members(name, item)
            yield from arguments(name, item)
        elif inspect.isfunction(item):
            yield from arguments(name, item)
    for name, item in vars(toolkit.lanes).items():
        own = name.isupper() or getattr(item, "__module__", None) == toolkit.lanes.__name__
        if own and not name.startswith("_"):
            yield f"toolkit.lanes.{name}"


def surface():
    items = [*flags("ader", typer.main.get_command(app)), *tools()]
    for name in ader.__all__:
        item = getattr(ader, name)
        items.append(name)
        items += members(name, item) if inspect.isclass(item) else arguments(name, item) if name != "hookimpl" else ()
    for plugin in ader.list_plugins()["plugins"]:
        name = f"{plugin['kind']} {plugin['name']}"
        items += [name, *(f"{name}.{option}" for option in plugin["options"])]
    for name, profile in ader.list_sensors().items():
        items += (f"sensor {name} {subset} = {bands}" for subset, bands in profile.subsets.items())
    return sorted(set(items))


if __name__ == "__main__":
    print("\n".join(surface()))
