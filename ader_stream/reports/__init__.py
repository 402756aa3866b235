"""Figures, scores and exports from a store."""
