"""Calibrations, and the estimators that they are made of."""
