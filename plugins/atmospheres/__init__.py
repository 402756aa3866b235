"""The built-in atmosphere. scripts/select_water.py and scripts/fit_atmosphere.py write its parameter files."""
