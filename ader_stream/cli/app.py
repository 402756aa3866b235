"""The list of commands."""

import typer

from ader_stream.cli import bands, campaign, describe, finish, fit, process, results, simulate, surfaces

app = typer.Typer(
    help="Distance maps from long-wave infrared pushbroom scans. Add --debug to any command for a traceback.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

for command in (
    *(simulate.demo, process.run, finish.finish, fit.fit, process.replay),
    *(campaign.watch, campaign.batch, process.mend),
    *(results.view, results.plot, results.evaluate, results.export),
    *(simulate.simulate, bands.predict, describe.info, describe.plugins, describe.sensors),
):
    app.command()(command)

design = typer.Typer(help="Design a sensor with few bands.", rich_markup_mode=None)
design.command()(bands.select)
design.command()(bands.compare)
design.command()(bands.order)
app.add_typer(design, name="bands")

materials = typer.Typer(help="Use your own materials.", rich_markup_mode=None)
materials.command()(surfaces.fit)
app.add_typer(materials, name="surfaces")
