"""The distance store: a Zarr v3 group. docs/store.md describes it."""
