"""Draws a complete store's final map: at the end of its run, or afterwards with what the user has learned since."""
