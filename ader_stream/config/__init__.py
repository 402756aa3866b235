"""What the user chooses: sensor profiles, pipeline files, settings, and the registry of plugins."""
