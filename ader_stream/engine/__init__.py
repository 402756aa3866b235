"""A run: set it up, learn from the warm-up, pass blocks through the stages, resume."""
