"""Fits the prior on materials to a user's own spectra."""
