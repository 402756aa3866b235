"""What a plugin implements (stages, sources, atmospheres, selectors), its options, and the hooks that register it."""
