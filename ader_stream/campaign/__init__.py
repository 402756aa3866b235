"""Many scans: a folder that is watched, or a whole campaign at once."""
