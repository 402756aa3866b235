"""What changes as the scan goes on."""
