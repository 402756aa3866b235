"""Choosing a sensor's bands, and judging the choice."""
