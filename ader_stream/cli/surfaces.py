"""The command for a user's own materials."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import ader_stream
from ader_stream.cli.output import note, show, show_json, show_table
from ader_stream.cli.shared import CONDITIONS, Json, Overwrite, text_option, with_options
from ader_stream.files.names import shell_words

FITTING = {
    "sensor": text_option("NAME|FILE", "The sensor whose bands the spectra cover.  [default: ih-lwhsi1]"),
    "bands": CONDITIONS["bands"],
    "overwrite": Overwrite,
}


@with_options(FITTING)
def fit(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="ECOSTRESS files, tables or ENVI libraries; or one.")],
    out: Annotated[Path, Option(metavar="FILE", help="The TOML file to write.")],
    json: Json = False,
    **settings: Any,
) -> None:
    """Fit a prior on materials to laboratory spectra, for --surfaces."""
    prior = ader_stream.fit_surfaces(folder, out, note=note, **settings)
    if json:
        show_json({"surfaces": out, "shares": prior.shares.tolist(), "levels": prior.levels.tolist()})
        return
    components = enumerate(zip(prior.shares, prior.levels, strict=True), 1)
    rows = [(number, f"{share:.1%}", f"{level:.3f}") for number, (share, level) in components]
    show_table([("component", "share", "rms reflectance"), *rows])
    show(f"Wrote {out}. Use it with --surfaces {shell_words(out)}")
