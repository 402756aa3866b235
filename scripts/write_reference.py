"""Write the reference in docs/python.md from the docstrings and the commands' options: write_reference.py"""

import inspect
from pathlib import Path

import typer

import ader_stream as ader
from ader_stream.cli.app import app

PAGE = Path(__file__).parents[1] / "docs/python.md"
MARK = "<!-- scripts/write_reference.py writes all that follows. -->"
# In an order in which each example finds the files that it needs.
SECTIONS = {
    "Making and processing scans": ("simulate", "run", "finish", "fit", "demo", "replay", "watch", "batch"),
    "Results": ("follow", "info", "plot", "evaluate", "export", "view", "mend"),
    "Sensors": ("new_sensor", "load_sensor", "list_sensors"),
    "Designing a sensor": ("predict", "select_bands", "order_sheet", "compare_bands"),
    "Materials": ("fit_surfaces",),
    "Plugins and physics": ("list_plugins", "check_stage", "check_source", "planck"),
}
COMMANDS = {
    "run": ["run"],
    "finish": ["finish"],
    "simulate": ["simulate"],
    "select_bands": ["bands", "select"],
    "predict": ["predict"],
}
KEYWORDS = {"--set": "options", "--from": "from_scan"}


def signature(function):
    """Without the types, and with ... for a callback that does nothing by default."""
    plain = [
        each.replace(annotation=each.empty, default=... if inspect.isfunction(each.default) else each.default)
        for each in inspect.signature(function).parameters.values()
    ]
    return f"{function.__name__}{inspect.Signature(plain)}".replace("Ellipsis", "...")


def settings(name):
    """What the function takes besides its named arguments, as {keyword: meaning}."""
    command, named = typer.main.get_command(app), {"json", *inspect.signature(getattr(ader, name)).parameters}
    for word in COMMANDS[name]:
        command = command.commands[word]
    flags = {each.opts[0]: each.help for each in command.params if each.opts[0].startswith("--")}
    found = {KEYWORDS.get(flag, flag[2:].replace("-", "_")): text for flag, text in flags.items()}
    return {key: " ".join(text.split()) for key, text in found.items() if key not in named}


def entry(name):
    function = getattr(ader, name)
    text, _, example = inspect.getdoc(function).partition("\n\n>>> ")
    parts = [f"### {name}", f"`{signature(function)}`", text, f"```pycon\n>>> {example}\n```"]
    if name in COMMANDS:
        own = settings(name)
        shared = [key for key in own if name != "run" and settings("run").get(key) == own[key]]
        rows = [f"| `{key}` | {meaning} |" for key, meaning in own.items() if key not in shared]
        parts.append("\n".join(["| Setting | Meaning |", "|---|---|", *rows]))
        parts += [f"As for [`run`](#run): {', '.join(f'`{key}`' for key in shared)}."] * bool(shared)
    return "\n\n".join(parts)


def page():
    parts = [PAGE.read_text().partition(MARK)[0] + MARK]
    for title, names in SECTIONS.items():
        parts += [f"## {title}", *map(entry, names)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
