"""What later frames add to the warm-up's calibration."""
