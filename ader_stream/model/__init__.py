"""The one model of air, surface and instrument."""
