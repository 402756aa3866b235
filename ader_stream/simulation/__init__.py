"""Simulated scans with known distances."""
