"""The weather of a run: a logger's readings, known ranges, and the factor that they put on the distances."""
