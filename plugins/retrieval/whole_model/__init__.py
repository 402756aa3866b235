"""Least squares of the whole radiance model, shared by the stages that fit it."""
