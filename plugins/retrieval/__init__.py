"""What several stages share: the likelihood of a spectrum as a surface or as sky."""
