"""Judges a finished run by its counts, so that a success is reported only for one."""

from pathlib import Path

from ader_stream.errors import InputError, Note

SUSPECT_POOR_FITS = 0.1  # of the answered pixels
SUSPECT_BAD_INPUT = 0.2  # of all pixels
_CAUSES = {
    "bad_input": "have no usable radiance. Check the recording, its byte order and its unit",
    "saturated": "are saturated. Shorten the exposure, or check the profile's saturation",
    "low_contrast": "are as warm as the air, and so hold no distance. Check the lens cap and --air-temperature",
}


def warn_of_trouble(counts: dict[str, int], frames: int, pixels: int, note: Note) -> None:
    if (share := counts.get("poor_fit", 0) / max(counts.get("answered", 0), 1)) > SUSPECT_POOR_FITS:
        note(
            f"Warning: {share:.0%} of the pixels fit poorly. Check the weather and the sensor, the layout of raw "
            "frames (`ader plugins stdin`), and that the ranger allows for reflected sky, as the default does."
        )
    if (share := counts.get("bad_input", 0) / max(frames * pixels, 1)) > SUSPECT_BAD_INPUT:
        note(f"Warning: {share:.0%} of the pixels {_CAUSES['bad_input']}.")
    if missing := counts.get("missing_frame"):
        dropped = f", {counts['dropped']} of them dropped under overload" if counts.get("dropped") else ""
        note(f"Warning: {missing} of the {frames} frames are missing{dropped}. Their rows are flagged.")


def require_answers(counts: dict[str, int], frames: int, pixels: int, store: Path) -> None:
    """Fail a run that gave no distance at all, and say why."""
    if counts.get("answered"):
        return
    flag = max(_CAUSES, key=lambda name: counts.get(name, 0))
    share = counts.get(flag, 0) / max(frames * pixels, 1)
    cause = f"{share:.0%} of the pixels {_CAUSES[flag]}"
    if share < 0.5:
        cause = "the scan is sky, or the ranger returned no distances. `ader plot --layer surface` shows which"
    raise InputError(f"No pixel of {store} has a distance: {cause}.")
