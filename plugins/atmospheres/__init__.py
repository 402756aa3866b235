"""The built-in atmosphere. scripts/fit_atmosphere.py writes its parameter files."""
