"""Ranging a few spectra from a table."""
