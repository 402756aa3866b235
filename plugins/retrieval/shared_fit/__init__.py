"""Fits the parameters that all pixels share to the spectra of surfaces, for the calibration and the finisher."""
