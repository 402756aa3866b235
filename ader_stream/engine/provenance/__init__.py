"""The record of a run, saved calibrations, and the checks before a resume."""
